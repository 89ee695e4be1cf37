"""Makes and drops many small objects, in threads and in forked children. Takes a record count."""

import hashlib
import json
import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter


def make_records(count: int) -> list[dict[str, object]]:
    return [{"id": i, "name": f"symbol{i * 7919 % count}", "uses": list(range(i % 12))}
            for i in range(count)]


def digest(records: list[dict[str, object]]) -> str:
    copies = sorted(json.loads(json.dumps(records)), key=itemgetter("name"))
    return hashlib.sha256(repr(copies).encode()).hexdigest()


def make_and_digest(count: int) -> str:
    return digest(make_records(count))


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    with ThreadPoolExecutor(4) as threads:
        batches = list(threads.map(make_records, range(count, count + 4)))
        print(*threads.map(digest, batches))
        del batches  # Frees, on this thread, what the others allocated.
    with multiprocessing.get_context("fork").Pool(2) as children:
        print(*children.map(make_and_digest, [count, count + 1]))


if __name__ == "__main__":
    main()
