/**
 * - `argument`: the query or the input is mistaken.
 * - `format`: the file is not Spatial Parquet that this release reads.
 * - `damaged`: the file fails a checksum, or contradicts itself.
 * - `replaced`: the file changed after it was opened.
 * - `network`: the server did not answer, or refused.
 * - `ranges`: the server does not serve parts of files.
 */
export type ErrorCode = "argument" | "format" | "damaged" | "replaced" | "network" | "ranges";

export class SpatialParquetError extends Error {
  override readonly name = "SpatialParquetError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
