import { requirePrograms } from "../../../runtime/programs.ts";
import { SourceError } from "./repository.ts";
import { forAnyone, SSH_KEY, tidy } from "./settings.ts";
import type { Workshop } from "./workshop.ts";

const isGpg = (keys: string) => keys.includes("-----BEGIN PGP PUBLIC KEY BLOCK-----");

/** The keyring holds the signers alone, so each of its keys is trusted. Nothing is looked up, and no agent starts. */
const GPG_CONFIG = "batch\nno-autostart\ndisable-dirmngr\nno-auto-key-retrieve\ntrust-model always\n";

export async function requireSignature(workshop: Workshop, commit: string, signers: string[]): Promise<void> {
  const [gpg, ssh] = [signers.filter(isGpg), signers.filter((keys) => SSH_KEY.test(keys))];
  const unusable = () =>
    new SourceError("BadCredentials", "give each signer as an SSH public key, or as `gpg --export --armor` prints it");
  if (signers.length === 0 || signers.some((keys) => !gpg.includes(keys) && !ssh.includes(keys))) throw unusable();
  await requirePrograms("the coordinator", {
    ...(gpg.length > 0 && { gpg: "gpg" }),
    ...(ssh.length > 0 && { "ssh-keygen": "openssh-client" }),
  });
  await workshop.write({
    allowed_signers: ssh.map(forAnyone).join(""),
    "gpg.conf": GPG_CONFIG,
    "signers.asc": gpg.map(tidy).join(""),
  });
  if (gpg.length > 0 && !(await workshop.succeeds("gpg", "--import", "signers.asc"))) throw unusable();
  if (await workshop.succeeds("git", "verify-commit", commit)) return;

  const [headers = ""] = (await workshop.run("git", "cat-file", "commit", commit)).split("\n\n", 1);
  const fault = /^gpgsig/m.test(headers) ? "has no valid signature of an allowed signer" : "is not signed";
  throw new SourceError("NotSigned", `commit ${commit.slice(0, 12)} ${fault}; push one that an allowed key has signed`);
}
