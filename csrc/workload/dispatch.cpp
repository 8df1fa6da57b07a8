// The scalar pass of the workload engine, compiled for each rule.
#include <type_traits>

#include "workload/engine.hpp"

namespace replicaq {

namespace {

// Among fewer servers, neighbouring jobs too often share one.
constexpr std::uint32_t kFewestForVectors = 1000;

// What a rule sees of job j.
template <bool kQueues>
struct InBlock {
  View<WorkloadServers<kQueues>> seen;
  const Model* model;
  const Block* block;
  const std::uint32_t* server;
  std::size_t stride;
  int j;
  std::uint32_t available;

  [[nodiscard]] std::uint32_t count() const { return available; }
  [[nodiscard]] std::uint32_t at(std::uint32_t i) const { return server[i * stride + j]; }
  [[nodiscard]] double free_at(std::uint32_t i) const { return seen.free_at(at(i)); }
  [[nodiscard]] double workload(std::uint32_t i) const { return free_at(i) - seen.time; }
  [[nodiscard]] std::uint32_t queue_length(std::uint32_t i) const { return seen.length(at(i)); }
  [[nodiscard]] bool idle(std::uint32_t i) const { return workload(i) == 0; }
  [[nodiscard]] double speed(std::uint32_t i) const {
    return model->speed(block->type.empty() ? 0 : block->type[j], at(i));
  }
  [[nodiscard]] static std::uint32_t workers(std::uint32_t /*i*/) { return 1; }
  [[nodiscard]] double job_size() const { return block->job_size[j]; }
  [[nodiscard]] double uniform() const { return block->uniform[j]; }
};

}  // namespace

void WorkloadEngine::dispatch(int begin, int end, bool fetches) {
  if (workers_.active()) return lindley_pairs<With::kWorkers>(begin, end, fetches);
  if (stale_.active()) return lindley_pairs<With::kStaleView>(begin, end, fetches);
  if (ranking_.active()) return lindley_ranked(begin, end);
  if (fifo_.active()) return lindley_shortest(begin, end, fetches);
  if (races_in_lanes_) return lindley_races(begin, end, fetches);
  const bool plain = model_->cancellation.plain();
  const bool pairs = source_.block.width == 2 && source_.block.available.empty();
  std::visit(
      [&]<class R>(const R& rule) {
        if constexpr (R::kNeedsRouter) {
          throw std::logic_error("this rule needs the router");
        } else if constexpr (std::is_same_v<R, First>) {
          lindley<R, 1, true>(rule, begin, end, fetches);
        } else if constexpr (std::is_same_v<R, ShortestQueue>) {
          lindley<R, 0, true>(rule, begin, end, fetches);
        } else if constexpr (R::kChoosesOne) {
          pairs ? lindley<R, 2, true>(rule, begin, end, fetches)
                : lindley<R, 0, true>(rule, begin, end, fetches);
        } else if (pairs) {
          plain ? lindley<R, 2, true>(rule, begin, end, fetches)
                : lindley<R, 2, false>(rule, begin, end, fetches);
        } else {
          plain ? lindley<R, 0, true>(rule, begin, end, fetches)
                : lindley<R, 0, false>(rule, begin, end, fetches);
        }
      },
      model_->rule);
}

template <WorkloadEngine::With kWith>
void WorkloadEngine::lindley_pairs(int begin, int end, bool fetches) {
  if (std::holds_alternative<ShortestQueue>(model_->rule)) {
    lindley<ShortestQueue, 2, true, kWith>({}, begin, end, fetches);
  } else if (std::holds_alternative<LeastWorkload>(model_->rule)) {
    lindley<LeastWorkload, 2, true, kWith>({}, begin, end, fetches);
  } else if constexpr (kWith == With::kWorkers) {
    lindley<All, 2, true, kWith>({}, begin, end, fetches);
  }
}

// kCandidates is 0 if their number is known only at run time.
template <class R, int kCandidates, bool kPlain, WorkloadEngine::With kWith>
void WorkloadEngine::lindley(const R rule, const int begin, const int end, const bool fetches) {
  const auto servers = this->servers<R::kReadsQueues>();
  const StaleView* const stale = kWith == With::kStaleView ? &stale_ : nullptr;
  constexpr bool kDrops = !kPlain || !std::is_same_v<R, All>;

  // Locals, because every store of a double could alias a member.
  Block& block = source_.block;
  const Cancellation cancellation = model_->cancellation;
  const std::size_t stride = kCandidates ? kStride : block.stride;
  const std::uint32_t width = kCandidates ? kCandidates : block.width;
  const double* const arrival = block.arrival.data();
  std::uint32_t* const server = block.server.data();
  double* const size = block.size.data();
  double* const start = start_.data();
  double* const done = done_.data();
  std::uint64_t untaken = 0;
  double area = worker_area_;
  const auto occupy = [&](std::uint32_t s, double t, double begun,
                          double until) __attribute__((always_inline)) {
    if constexpr (kWith == With::kStaleView) stale_.keep(s, servers);
    servers.free(s) = kWith == With::kWorkers ? take_worker(s, t, begun, until, area) : until;
  };
  const auto step = [&](const int j) __attribute__((always_inline)) {
    const double t = arrival[j];
    if constexpr (kWith == With::kStaleView) stale_.advance(t);
    if constexpr (kWith == With::kWorkers) {
      workers_.prefetch_line(server[j + kLookahead / 2]);
      workers_.prefetch_line(server[stride + j + kLookahead / 2]);
    }
    const std::uint32_t count = kCandidates ? width : block.candidates(j);
    const InBlock<R::kReadsQueues> view{
        {servers, stale, t}, model_, &block, server, stride, j, count};

    if constexpr (R::kChoosesOne) {
      const std::size_t cell = rule.choose(view) * stride + j;
      const std::uint32_t chosen = server[cell];
      const double service = size[cell];
      const double begun = later(servers.free(chosen), t);
      server[j] = chosen;
      size[j] = service;
      start[j] = begun;
      done[j] = begun + service;
      occupy(chosen, t, begun, begun + service);
      servers.add(chosen, t, begun + service);
    } else {
      // A fixed number of replicas stays in registers.
      std::array<double, kCandidates> few_starts, few_sizes;
      std::array<bool, kCandidates> few_taken;
      std::array<std::uint32_t, kCandidates> few_servers;
      const JobPlan job{kCandidates ? few_starts.data() : job_room_.data(),
                        kCandidates ? few_sizes.data() : job_room_.data() + width, view.count()};
      auto* const taken = [&] {
        if constexpr (kCandidates > 0) {
          return few_taken.data();
        } else {
          return taken_room_.data();
        }
      }();
      if constexpr (!std::is_same_v<R, All>) admit(rule, view, taken);
      for (std::uint32_t i = 0; i < job.count; ++i) {
        if constexpr (kCandidates > 0) few_servers[i] = view.at(i);
        job.start[i] = view.free_at(i);
        job.size[i] = size[i * stride + j];
        if constexpr (!std::is_same_v<R, All>) {
          job.drop(i, !taken[i], t);
          untaken += static_cast<std::uint64_t>(!taken[i]);
        }
      }
      untaken += width - job.count;
      const double finished = resolve<kPlain>(cancellation, t, job, selection_room_);
      for (std::uint32_t i = 0; i < job.count; ++i) {
        const std::uint32_t s = kCandidates ? few_servers[i] : view.at(i);
        const double free = kDrops ? servers.free(s) : job.start[i];
        occupy(s, t, free, free_after<kPlain, kDrops>(cancellation, job, i, finished, free));
        if constexpr (R::kReadsQueues) {
          const double leave = earlier(job.start[i] + job.size[i], finished + cancellation.delay);
          servers.add(s, t, select(job.start[i] < kNever, leave, job.size[i]));
        }
        start[i * stride + j] = job.start[i];
        if constexpr (kDrops) size[i * stride + j] = job.size[i];
      }
      for (std::uint32_t i = job.count; i < width; ++i) {
        start[i * stride + j] = kNever;
        size[i * stride + j] = t;
      }
      done[j] = finished;
    }
  };

  const auto fetch = [&](int j) __attribute__((always_inline)) {
    for (std::uint32_t i = 0; i < width; ++i) {
      __builtin_prefetch(&servers.free(server[i * stride + j]), 0, 2);
    }
  };
  for (int j = begin; fetches && j < std::min(end, begin + kLookahead); ++j) fetch(j);

  int j = begin;
  if constexpr (!kDrops && kCandidates == 2 && kWith == With::kNothing) {
    const auto in_lanes = kernels().lindley_pairs;
    if (in_lanes && model_->servers >= kFewestForVectors) {
      const Pairs pairs{arrival, server, size, free_.data(), start, done};
      while (j < end) {
        j = in_lanes(pairs, j, end, fetches);
        for (const int stop = std::min(j + kTogether, end); j < stop; ++j) step(j);
      }
    }
  }
  if (fetches) {
    for (; j < end; ++j) {
      fetch(j + kLookahead);
      step(j);
    }
  } else {
#pragma GCC unroll 2
    for (; j < end; ++j) step(j);
  }
  worker_area_ = area;
  width_ = R::kChoosesOne ? 1 : static_cast<int>(width);
  replicas_in_sums_ += std::uint64_t{1} * width_ * (end - begin) - untaken;
  plain_ = R::kChoosesOne || (!kDrops && block.available.empty());
}

Jobs WorkloadEngine::jobs() {
  Block& block = source_.block;
  return {block.arrival.data(), block.server.data(), block.size.data(), start_.data(),
          done_.data(),         block.stride,        block.width};
}

void WorkloadEngine::lindley_shortest(int begin, int end, bool fetches) {
  const Jobs rows = jobs();
  const std::size_t stride = rows.stride;
  const auto join = kernels().join_shortest;
  for (int j = begin; (j = join(rows, fifo_.lines(), j, end, fetches)) < end; ++j) {
    const double t = rows.arrival[j];
    const auto length = [&](std::uint32_t i) {
      return fifo_.length(rows.server[i * stride + j], t);
    };
    const std::size_t cell = least_position(rows.width, length) * stride + j;
    rows.server[j] = rows.server[cell];
    rows.size[j] = rows.size[cell];
    rows.start[j] = later(fifo_.free(rows.server[j]), t);
    rows.done[j] = rows.start[j] + rows.size[j];
    fifo_.add(rows.server[j], t, rows.done[j]);
  }
  replicas_in_sums_ += end - begin;
}

bool WorkloadEngine::can_race_in_lanes(const Model& model) {
  const std::uint32_t d = model.candidates;
  if (!supports(FastPath::kRaceKernel, model) || !std::holds_alternative<All>(model.rule) ||
      d < 3 || d > kMostRacing) {
    return false;
  }
  // Even one job at a time, the network is quicker than a selection that branches.
  return model.cancellation.needed > 1 || model.servers >= kFewestForVectors / 16 * d * d;
}

void WorkloadEngine::lindley_races(int begin, int end, bool fetches) {
  const Cancellation& rule = model_->cancellation;
  kernels().lindley_races(jobs(), {static_cast<int>(rule.needed), rule.delay, rule.cost},
                          free_.data(), begin, end, fetches);
  width_ = source_.block.width;
  replicas_in_sums_ += std::uint64_t{1} * width_ * (end - begin);
  plain_ = rule.plain();
}

void WorkloadEngine::lindley_ranked(int begin, int end) {
  Block& block = source_.block;
  double* const free = free_.data();
  const auto every = [](const Calendar::Entry&) { return true; };
  const auto join = [&](std::uint32_t server, double uniform) {
    ranking_.join(server, free[server], uniform);
    departures_.push(free[server], server);
  };
  for (int j = begin; j < end; ++j) {
    const double t = block.arrival[j];
    // A copy would be kept on the stack across the calls below, which delays the probe.
    const double& uniform = block.uniform[j];
    std::uint32_t server = kNone;
    if (!ranking_.ordered()) {
      server = ranking_.probe(uniform, [=](std::uint32_t s) { return free[s] <= t; });
    }
    if (server == kNone) {
      while (departures_.next_time(t, every) <= t) ranking_.leave(departures_.pop());
      if (!ranking_.ordered()) [[unlikely]] {
        ranking_.start_order();
        for (std::uint32_t s = 0; s < model_->servers; ++s) {
          if (free[s] > t) join(s, uniform);
        }
      }
      server = ranking_.choose(uniform);
    }
    block.server[j] = server;
    if (!model_->speeds.empty()) {
      block.size[j] = earlier(block.size[j] / model_->speeds[server], kLongest);
    }
    start_[j] = later(free[server], t);
    done_[j] = free[server] = start_[j] + block.size[j];
    if (ranking_.ordered()) join(server, uniform);
  }
  replicas_in_sums_ += end - begin;
}

}  // namespace replicaq
