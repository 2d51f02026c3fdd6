"""Takes one redis-py lock as its input tells it to, and answers each line with True or False."""

import sys

import redis


def main(url: str, name: str) -> None:
    lock = redis.Redis.from_url(url).lock(name, timeout=60)
    for line in sys.stdin:
        command = line.strip()
        done = True
        if command == "try":
            done = lock.acquire(blocking=False)
        elif command == "extend":
            done = lock.extend(60)
        else:
            lock.release()
        print(done, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2])
