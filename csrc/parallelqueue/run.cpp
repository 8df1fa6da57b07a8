#include "parallelqueue/run.hpp"

#include <numeric>
#include <utility>

#include "parallelqueue/turns.hpp"

namespace replicaq::parallelqueue {

namespace {

// Python keeps a finite horizon below this, so longer draws need not be told apart.
constexpr double kBeyond = 1e200;
// Of the engine's quota, in one call from Python.
constexpr int kSlices = 8;

// The engine sizes its pools, its calendar and its slices of work from this.
Model model_of(const Settings& settings) {
  Model model;
  model.servers = settings.servers;
  if (settings.replicates) {
    model.rule = All{};
    model.candidates = settings.candidates;
  } else {
    model.rule = ShortestQueue{};
    model.candidates = std::min<std::uint32_t>(settings.candidates, kEventQuota);
  }
  model.orders.resize(1);
  model.rate = settings.rate;
  model.service_time = settings.service_time;
  return model;
}

// On the high side, as the rate is rough; and capped, as a long run can afford to grow.
std::size_t likely_jobs(const Settings& settings) {
  const double by_time = earlier(1.5 * settings.rate * settings.horizon, 1e6);
  return std::min<std::uint64_t>(settings.jobs, static_cast<std::uint64_t>(by_time));
}

}  // namespace

class Run::Script {
 public:
  explicit Script(Run& run)
      : run_(run),
        settings_(run.settings),
        reports_(settings_.watched || settings_.printed),
        model_(model_of(settings_)),
        sampler_(settings_.servers, settings_.candidates),
        candidates_(settings_.candidates),
        choices_(settings_.candidates),
        sizes_(reports_ ? settings_.servers : 0),
        engine_(model_, options_, {}) {
    options_.most_live = settings_.most_live;
    std::iota(candidates_.begin(), candidates_.end(), 0);
    engine_.servers().attach(*this, settings_.jobs);
  }

  Progress advance(Host& host) {
    host_ = &host;
    const Goal goal{.time = std::nextafter(settings_.horizon, 0.0), .until_empty = true};
    for (int slice = 0; slice < kSlices; ++slice) {
      const Status status = engine_.advance(goal);
      if (status == Status::kReplicaLimit) return Progress::kReplicaLimit;
      if (status != Status::kPaused) return Progress::kOver;
    }
    return Progress::kPaused;
  }

  [[nodiscard]] const Engine& engine() const { return engine_; }
  double interarrival(bool used) { return draw(settings_.interarrival, Draw::kInterarrival, used); }

  double size(std::uint32_t server) {
    const double size = draw(settings_.size, Draw::kSize, true);
    if (reports_) sizes_[server] = size;
    return size;
  }

  std::span<const std::uint32_t> route() {
    job_ = static_cast<std::int64_t>(engine_.arrivals);
    if (settings_.candidates < settings_.servers) sampler_.draw(run_.generator, candidates_);
    if (settings_.logs_queues) run_.queue_log.look(engine_.now);
    if (reports_) informed_host().arrived(job_, candidates_);
    const Choice choices = settings_.replicates ? below_threshold() : shortest();
    const Choice chosen = settings_.replicates || choices.size() == 1 ? choices : one_of(choices);
    if (settings_.logs_routings) {
      JobLog& log = run_.job_log;
      log.routings.push_back({job_, engine_.now, static_cast<std::uint32_t>(choices.size())});
      log.choices.insert(log.choices.end(), choices.begin(), choices.end());
    }
    if (reports_) host_->routed(choices, chosen.back());
    return chosen;
  }

  [[gnu::always_inline]] void tell(Happening what, std::uint32_t r, const FcfsReplica& replica) {
    if (what == Happening::kJoined) {
      if (r >= jobs_.size()) jobs_.resize(2 * std::size_t{r} + 1);
      jobs_[r] = job_;
    } else if (what == Happening::kFinishing) {
      if (settings_.logs_queues) run_.queue_log.look(engine_.now);
      if (settings_.logs_completions) {
        append(run_.job_log.completions, {jobs_[r], replica.arrival, engine_.now});
      }
    }
    if (reports_) report(what, jobs_[r], replica);
  }

  [[gnu::always_inline]] void waiting_changed(std::uint32_t server, int by) {
    if (settings_.logs_queues) run_.queue_log.change(server, by);
    if (settings_.watched) touch(server);
  }

 private:
  using Servers = ScriptedServers<Script>;
  using Choice = std::span<const std::uint32_t>;

  // What a dispatch rule sees.
  struct Candidates {
    const Servers& servers;
    Choice members;

    [[nodiscard]] std::uint32_t count() const { return members.size(); }
    [[nodiscard]] std::uint32_t queue_length(std::uint32_t i) const {
      return servers[members[i]].length;
    }
  };

  [[gnu::always_inline]] double draw(const std::optional<Variate>& variate, Draw which, bool used) {
    const double value = variate ? (*variate)(run_.generator) : host_->draw(which);
    if (value >= 0 && value < kBeyond) [[likely]] {
      return value;
    }
    const bool awaited = used && settings_.horizon == kInfinity;
    if (awaited || !(value > 0)) host_->refuse(which, value);
    return kBeyond;
  }

  // Where a rule would take the first of several candidates, the package draws one.
  Choice one_of(Choice servers) { return servers.subspan(run_.generator.below(servers.size()), 1); }

  Choice no_longer_than(double most) {
    const Candidates candidates{engine_.servers(), candidates_};
    QueueBelow rule;
    rule.parameter = most;
    std::size_t count = 0;
    for (std::uint32_t i = 0; i < candidates.count(); ++i) {
      choices_[count] = candidates_[i];
      count += static_cast<std::size_t>(rule.admits(candidates, i));
    }
    return Choice(choices_).first(count);
  }

  Choice below_threshold() {
    if (settings_.threshold == kInfinity) return candidates_;
    const Choice admitted = no_longer_than(settings_.threshold);
    return admitted.empty() ? one_of(candidates_) : admitted;
  }

  Choice shortest() {
    const Candidates candidates{engine_.servers(), candidates_};
    return no_longer_than(candidates.queue_length(ShortestQueue{}.choose(candidates)));
  }

  [[gnu::noinline]] void touch(std::uint32_t server) { touched_.push_back({server, 0, false}); }

  [[gnu::noinline]] Host& informed_host() {
    for (QueueSize& queue : touched_) {
      queue.busy = engine_.servers().held(queue.server);
      queue.waiting = engine_.servers()[queue.server].length - (queue.busy ? 1 : 0);
    }
    host_->resized(touched_);
    touched_.clear();
    return *host_;
  }

  [[gnu::noinline]] void report(Happening what, std::int64_t job, const FcfsReplica& replica) {
    const std::uint32_t s = replica.server;
    const ReplicaEvent event{static_cast<int>(what), job,           s,
                             replica.arrival,        replica.start, sizes_[s]};
    if (what == Happening::kFinishing) {
      informed_host().report(event);
    } else if (settings_.printed) {
      host_->report(event);
    }
    if (settings_.watched) touch(s);
  }

  Run& run_;
  const Settings& settings_;
  const bool reports_;
  Host* host_ = nullptr;
  Model model_;
  Options options_;
  Sampler sampler_;
  std::vector<std::uint32_t> candidates_, choices_;
  std::int64_t job_ = 0;            // the latest to arrive
  std::vector<std::int64_t> jobs_;  // of each replica
  std::vector<double> sizes_;       // in service at each server, for the reports
  std::vector<QueueSize> touched_;  // since the host's monitors last looked
  EventLoop<Turns<Script>> engine_;
};

Run::Run(Settings settings)
    : settings(std::move(settings)), script_(std::make_unique<Script>(*this)) {
  if (this->settings.logs_queues) queue_log.expect(likely_jobs(this->settings));
}
Run::~Run() = default;

Progress Run::advance(Host& host) { return script_->advance(host); }
double Run::now() const { return script_->engine().now; }
std::uint64_t Run::arrivals() const { return script_->engine().arrivals; }

}  // namespace replicaq::parallelqueue
