"""Celery, with the store as its broker and its backend for results."""

from celery import Celery

from settings import QUEUE, URLS, fails_once, is_delayed, store, waves

app = Celery(broker=URLS[0], backend=URLS[0])
app.conf.task_default_queue = QUEUE


@app.task(name="square", bind=True)
def square(self, number):
    if fails_once(number) and self.request.retries == 0:
        raise self.retry(countdown=0.1)
    store.rpush(f"done:{QUEUE}", number)
    return number * number


if __name__ == "__main__":
    late = {}
    for wave in waves():
        results = {number: square.apply_async([number], countdown=0.1 if is_delayed(number) else None)
                   for number in wave}
        late |= {number: results.pop(number) for number in wave if is_delayed(number) or fails_once(number)}
        assert all(result.get() == number * number for number, result in results.items())
    for number, result in late.items():
        result.ready()  # Or else get() idles for a second on each result that is there already.
        assert result.get() == number * number
    assert app.control.ping(timeout=60, limit=1), "the worker no longer hears broadcasts"
