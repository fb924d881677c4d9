import { useEffect, useState } from "preact/hooks";

/** What asynchronous work comes to. With `every`, it is done again that many milliseconds after each end. */
export function useResult<T>(
  work: () => Promise<T>,
  inputs: unknown[],
  every?: number,
): { value?: T; error?: unknown } {
  const [result, setResult] = useState<{ value?: T; error?: unknown }>({});
  useEffect(() => {
    let wanted = true;
    let timer: ReturnType<typeof setTimeout> | undefined;
    async function run() {
      const outcome = await work().then(
        (value) => ({ value }),
        (error) => ({ error }),
      );
      if (!wanted) return;
      setResult(outcome);
      if (every) timer = setTimeout(run, every);
    }
    void run();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, inputs);
  return result;
}
