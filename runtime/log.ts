import winston from "winston";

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
  return winston.createLogger({
    level,
    defaultMeta: { component },
    format: combine(timestamp(), process.stderr.isTTY ? readable : json()),
    transports: [new winston.transports.Stream({ stream: process.stderr })],
  });
}
