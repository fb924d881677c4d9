/** From Debian's ovmf package. The variable store only fits the code of the same flash size. */
export const UEFI = { code: "/usr/share/OVMF/OVMF_CODE_4M.fd", variables: "/usr/share/OVMF/OVMF_VARS_4M.fd" };

/** Its variables come with Microsoft's keys, and its code lets only System Management Mode write them. */
export const SECURE_BOOT = {
  code: "/usr/share/OVMF/OVMF_CODE_4M.secboot.fd",
  variables: "/usr/share/OVMF/OVMF_VARS_4M.ms.fd",
};
