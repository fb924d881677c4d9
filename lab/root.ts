export function requireRoot(command: string): void {
  if (process.getuid?.() !== 0) {
    throw new Error(`skerry lab ${command} needs root, because a lab is made of namespaces. Run it with sudo.`);
  }
}
