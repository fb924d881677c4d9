import type { Static } from "@sinclair/typebox";
import { formatted, group, optional, text } from "./definition/fields.ts";

const oidc = group("An OpenID Connect provider, whose ID tokens sign users in.", {
  issuer: formatted("url", "Its https:// URL, exactly as its tokens spell it.", { pattern: "^https://[^?#@]+$" }),
  clientId: text("The client that tokens must be meant for.", { minLength: 1 }),
  clientSecretName: optional(
    formatted(
      "subdomain",
      "For the web console, where the client is not public: a Secret in skerry-system with `clientSecret`.",
    ),
  ),
  certificateAuthority: optional(
    text("The PEM certificates to trust for the provider. Left out: the public ones.", {
      pattern: "-----BEGIN CERTIFICATE-----",
    }),
  ),
  usernameClaim: text("The claim that names the user.", { minLength: 1, default: "sub" }),
  usernamePrefix: text("Put before each user's name.", { default: "oidc:" }),
  groupsClaim: text("The claim that lists the user's groups.", { minLength: 1, default: "groups" }),
  groupsPrefix: text("Put before each group's name.", { default: "oidc:" }),
});

export type OidcSettings = Static<typeof oidc>;

/** The part of the Cluster's spec that says how users sign in. */
export const authentication = { oidc: optional(oidc) };
