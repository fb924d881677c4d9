import winston from "winston";
import { keepLine } from "./diagnostics/recent-log.ts";

type Fields = Record<string, unknown>;

export interface Log {
  debug(message: string, fields?: Fields): void;
  info(message: string, fields?: Fields): void;
  warn(message: string, fields?: Fields): void;
  error(message: string, fields?: Fields): void;
  child(fields: Fields): Log;
}

/** Lines on standard error: readable on a terminal, JSON elsewhere. SKERRY_LOG_LEVEL sets the level. */
export function createLog(component: string, level = process.env.SKERRY_LOG_LEVEL ?? "info"): Log {
  const { combine, timestamp, json, printf } = winston.format;
  const readable = printf(({ timestamp, level, component, message, ...fields }) => {
    const pairs = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
    return `${timestamp} ${level} ${component}: ${message}${pairs.join("")}`;
  });
  const kept = winston.format((entry) => {
    keepLine(`${entry[Symbol.for("message")]}`);
    return entry;
  });
  return winston.createLogger({
    level,
    defaultMeta: { component },
    format: combine(timestamp(), json()),
    // A transport's format sees only the lines of its level.
    transports: [
      new winston.transports.Stream({
        stream: process.stderr,
        format: process.stderr.isTTY ? combine(kept(), readable) : kept(),
      }),
    ],
  });
}
