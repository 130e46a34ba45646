"""redis-py's lock. Its holders count in separate commands, so two at once would record one number twice."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import redis

from settings import QUEUE, URLS, waves

clients = [redis.Redis.from_url(url) for url in URLS]
inside = threading.Lock()


def hold(number):
    client = clients[number % len(clients)]
    with client.lock(QUEUE, timeout=60, sleep=0.02) as lock:
        assert inside.acquire(blocking=False), "two clients hold the lock"
        count = client.llen(f"done:{QUEUE}")
        time.sleep(0.01)
        lock.extend(1)
        client.rpush(f"done:{QUEUE}", count)
        inside.release()


with ThreadPoolExecutor(4) as pool:
    for wave in waves():
        list(pool.map(hold, wave))
