export interface StatusDetails {
  name?: string;
  group?: string;
  kind?: string;
  uid?: string;
  causes?: { reason: string; message: string; field?: string }[];
  retryAfterSeconds?: number;
}

/** How Kubernetes puts an error on the wire. */
export interface Status {
  apiVersion: "v1";
  kind: "Status";
  metadata: object;
  status: "Failure";
  code: number;
  reason: string;
  message: string;
  details?: StatusDetails;
}

/** An answer of "no" from the API. */
export class ApiError extends Error {
  override readonly name = "ApiError";
  /** The HTTP status. */
  readonly code: number;
  /** Such as NotFound, AlreadyExists, Conflict or Invalid. */
  readonly reason: string;
  readonly details: StatusDetails | undefined;

  constructor(code: number, reason: string, message: string, details?: StatusDetails) {
    super(message);
    this.code = code;
    this.reason = reason;
    this.details = details;
  }

  /** Reads the body of a failed response, which is no Status when a proxy answered. */
  static fromResponse(code: number, body: string): ApiError {
    try {
      const status: Partial<Status> = JSON.parse(body);
      if (status.kind === "Status")
        return new ApiError(code, status.reason ?? "", status.message ?? "", status.details);
    } catch {}
    return new ApiError(code, "Unknown", `the server answered ${code}: ${body.trim().slice(0, 200)}`);
  }

  toStatus(): Status {
    const { code, reason, message, details } = this;
    return { apiVersion: "v1", kind: "Status", metadata: {}, status: "Failure", code, reason, message, details };
  }
}

export const isApiError = (error: unknown, ...reasons: string[]): error is ApiError =>
  error instanceof ApiError && reasons.includes(error.reason);
