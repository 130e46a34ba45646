"""RQ, which keeps results in streams, and empties a queue with a script."""

import time
from datetime import timedelta

from rq import Queue, Retry, get_current_job

from settings import QUEUE, fails_once, is_delayed, store, waves


def square(number):
    if fails_once(number) and get_current_job().retries_left > 0:
        raise RuntimeError("the first attempt fails")
    store.rpush(f"done:{QUEUE}", number)
    return number * number


def submit(queue, number):
    if is_delayed(number):
        return queue.enqueue_in(timedelta(seconds=1), "rq_app.square", number)
    return queue.enqueue("rq_app.square", number, retry=Retry(max=1) if fails_once(number) else None)


def expect_results(jobs):
    for job in jobs:
        while (status := job.get_status()) != "finished":
            assert status != "failed", job.latest_result().exc_string
            time.sleep(0.05)
        assert job.latest_result().return_value == job.args[0] ** 2


def expect_emptying(unattended):
    jobs = [unattended.enqueue("rq_app.square", -1) for _ in range(3)]
    assert unattended.empty() == len(jobs)
    assert store.exists(unattended.key, *(job.key for job in jobs)) == 0


if __name__ == "__main__":
    delayed = []
    for wave in waves():
        jobs = [submit(Queue(QUEUE, connection=store), number) for number in wave]
        expect_emptying(Queue("unattended", connection=store))
        delayed += [job for job in jobs if is_delayed(job.args[0])]
        expect_results(job for job in jobs if not is_delayed(job.args[0]))
    expect_results(delayed)
