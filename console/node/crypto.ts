// Stands in for node:crypto in the bundle. The names of some Volumes hold a SHA-256, and a browser's own is asynchronous.

const PRIMES: number[] = [];
for (let next = 2; PRIMES.length < 64; next++) if (PRIMES.every((prime) => next % prime)) PRIMES.push(next);

const fraction = (root: number) => ((root % 1) * 2 ** 32) | 0;
const ROUNDS = PRIMES.map((prime) => fraction(Math.cbrt(prime)));
const START = PRIMES.slice(0, 8).map((prime) => fraction(Math.sqrt(prime)));

const turn = (word: number, bits: number) => (word >>> bits) | (word << (32 - bits));

function compress(state: number[], block: DataView): number[] {
  const words: number[] = [];
  const back = (steps: number) => words.at(-steps) ?? 0;
  let working = state;
  for (const [round, constant] of ROUNDS.entries()) {
    const [far, near] = [back(15), back(2)];
    const spread = (turn(far, 7) ^ turn(far, 18) ^ (far >>> 3)) + (turn(near, 17) ^ turn(near, 19) ^ (near >>> 10));
    words.push(round < 16 ? block.getInt32(round * 4) : (back(16) + back(7) + spread) | 0);
    const [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0] = working;
    const first = h + (turn(e, 6) ^ turn(e, 11) ^ turn(e, 25)) + ((e & f) ^ (~e & g)) + constant + back(1);
    const second = (turn(a, 2) ^ turn(a, 13) ^ turn(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    working = [(first + second) | 0, a, b, c, (d + first) | 0, e, f, g];
  }
  return state.map((word, index) => (word + (working[index] ?? 0)) | 0);
}

function sha256(text: string): string {
  const bytes = new TextEncoder().encode(text);
  const padded = new Uint8Array(Math.ceil((bytes.length + 9) / 64) * 64);
  padded.set(bytes);
  padded[bytes.length] = 0x80;
  new DataView(padded.buffer).setBigUint64(padded.length - 8, BigInt(bytes.length * 8));
  let state = START;
  for (let at = 0; at < padded.length; at += 64) state = compress(state, new DataView(padded.buffer, at));
  return state.map((word) => (word >>> 0).toString(16).padStart(8, "0")).join("");
}

export const createHash = (_algorithm: "sha256") => ({
  update: (text: string) => ({ digest: (_encoding: "hex") => sha256(text) }),
});
