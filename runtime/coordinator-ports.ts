import { httpsUrl } from "./transport.ts";

interface Api {
  address: string;
  port: number;
}

/** A coordinator takes the API's port and the two after it. */
export const apiUrl = ({ address, port }: Api): string => httpsUrl(address, port);
export const membershipPort = ({ port }: Api): number => port + 1;
export const etcdPeerPort = ({ port }: Api): number => port + 2;
export const etcdPeerUrl = (api: Api): string => httpsUrl(api.address, etcdPeerPort(api));

/** No other node can reach this address, so a node on it takes only the API's port. */
export const isPrivateToMachine = (address: string): boolean => ["127.0.0.1", "::1"].includes(address);
