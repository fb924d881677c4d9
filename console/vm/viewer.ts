/** What shows one of a guest's consoles in an element, over a WebSocket that has not opened yet. */
export type Attach = (element: HTMLElement, socket: WebSocket) => Viewer;

export interface Viewer {
  /** By the label of their button. */
  keys: Record<string, () => void>;
  focus(): void;
  close(): void;
}
