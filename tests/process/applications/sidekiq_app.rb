# Sidekiq, whose poller moves delayed and failed jobs with a script. It goes by the same rules as settings.py.

require "sidekiq"
require "sidekiq/api"

URL = ENV.fetch("APP_URLS").split.first
QUEUE = ENV.fetch("APP_QUEUE")
JOBS = Integer(ENV.fetch("APP_JOBS"))
WAVE = 10
WAVE_SECONDS = 0.5

Redis.silence_deprecations = true
Sidekiq.configure_client { |config| config.redis = {url: URL} }
Sidekiq.configure_server do |config|
  config.redis = {url: URL}
  config.options[:poll_interval_average] = 0.2
end

class Record
  include Sidekiq::Worker
  sidekiq_options queue: QUEUE
  sidekiq_retry_in { 1 }

  def perform(number)
    Sidekiq.redis do |store|
      # Sidekiq adds up to ten seconds to each retry, so only early jobs fail.
      fails = number % WAVE == 1 && number < JOBS / 2
      raise "the first attempt fails" if fails && store.setnx("failed:#{number}", 1)

      store.rpush("done:#{QUEUE}", number)
    end
  end
end

unless Sidekiq.server?
  count = 0
  while count < JOBS || !Sidekiq.redis { |store| store.exists?("stop") }
    Record.perform_in(0.5, count)
    (count + 1...count + WAVE).each { |number| Record.perform_async(number) }
    count += WAVE
    sleep WAVE_SECONDS
  end
  Sidekiq::RetrySet.new.retry_all # Rather than sit out the rest of those ten seconds.
  Sidekiq.redis { |store| store.set("sent:#{QUEUE}", count) }
end
