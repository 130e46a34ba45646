"""What the applications share. test_applications.py describes their part."""

import os
import time

import redis

URLS = os.environ["APP_URLS"].split()
QUEUE = os.environ["APP_QUEUE"]
JOBS = int(os.environ["APP_JOBS"])
WAVE = 10
WAVE_SECONDS = 0.5

store = redis.Redis.from_url(URLS[0])


def waves():
    """Ranges of job numbers, at a steady pace, until there are enough and the test says so."""
    count = 0
    while count < JOBS or not store.exists("stop"):
        due = time.monotonic() + WAVE_SECONDS
        yield range(count, count + WAVE)
        count += WAVE
        time.sleep(max(0, due - time.monotonic()))
    store.set(f"sent:{QUEUE}", count)


def is_delayed(number):
    return number % WAVE == 0


def fails_once(number):
    return number % WAVE == 1
