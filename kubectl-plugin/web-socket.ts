export { openWebSocket } from "../runtime/web-socket.ts";
