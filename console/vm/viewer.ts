/** What shows one of a guest's consoles in an element, over a WebSocket that has not opened yet. `earlier` is its log. */
export type Attach = (element: HTMLElement, socket: WebSocket, earlier: string) => Viewer;

export interface Viewer {
  /** By the label of their button. */
  keys: Record<string, () => void>;
  focus(): void;
  close(): void;
}
