import { formatted, group, list, optional } from "./definition/fields.ts";

export const gitSyncSettings = optional(
  group("What holds for the GitSyncs outside skerry-system.", {
    allowedHosts: optional(
      list(
        "The hosts that they may name. Left out: any. An empty list: none.",
        formatted("gitHost", "Such as git.example.com, git.example.com:8443 or *.example.com."),
        { maxItems: 100 },
      ),
    ),
  }),
);
