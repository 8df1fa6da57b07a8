#include "model/worker_times.hpp"

namespace replicaq {

namespace {

// Puts `time` at `hole` or below.
void sift(std::span<double> heap, std::size_t hole, double time) {
  for (std::size_t child = 4 * hole + 1; child < heap.size(); child = 4 * hole + 1) {
    const double* four = &heap[child];
    const double left = earlier(four[0], four[1]);
    const double right = earlier(four[2], four[3]);
    const double least = earlier(left, right);
    if (time <= least) break;
    heap[hole] = least;
    hole = child + select(right < left, 2U + (four[3] < four[2]), 0U + (four[1] < four[0]));
  }
  heap[hole] = time;
}

}  // namespace

WorkerTimes::WorkerTimes(const Model& model) : model_(&model) {
  if (model.workers.empty() || !model.obeys_lindley()) return;
  const auto room = [](std::size_t workers) { return workers <= kLine ? kLine : workers + 3; };
  std::size_t total = 0;
  if (model.workers.size() == 1) {
    stride_ = room(model.workers[0]);
    total = stride_ * model.servers;
  } else {
    for (const std::uint32_t workers : model.workers) {
      first_.push_back(total);
      total += room(workers);
    }
  }
  times_.resize(total, kInfinity);
  if (stride_ != kLine) searches_.resize(model.servers);
  for (std::uint32_t server = 0; server < model.servers; ++server) fill(server, 0);
}

double WorkerTimes::make_heap(Search& search, std::span<double> times) {
  for (std::size_t hole = times.size() / 4 + 1; hole-- > 0;) sift(times, hole, times[hole]);
  // Long enough to pay for this.
  search = {0, static_cast<std::uint32_t>(times.size())};
  return times[0];
}

double WorkerTimes::take_from_heap(Search& search, std::span<double> times, double now,
                                   double until) {
  sift(times, 0, until);
  if (search.heap_turns > 1 || times[0] <= now) --search.heap_turns;
  return times[0];
}

double WorkerTimes::work_after(std::uint32_t server, double time) const {
  // In order, as the layout does not survive a checkpoint and must change no bit.
  std::span<const double> times = of(server);
  std::vector<double> sorted;
  if (times.size() > kLine) {
    std::ranges::copy_if(times, std::back_inserter(sorted), [=](double t) { return t > time; });
    std::ranges::sort(sorted);
    times = sorted;
  }
  double work = 0;
  for (const double until : times) work += later(until, time) - time;
  return work;
}

void WorkerTimes::serialize(Archive& archive) {
  if (!active()) return;
  std::vector<double> all;
  for (std::uint32_t s = 0; s < model_->servers; ++s) {
    all.insert(all.end(), of(s).begin(), of(s).end());
  }
  archive.array("worker.free", all);
  if (!archive.reading()) return;
  const double* next = all.data();
  for (std::uint32_t s = 0; s < model_->servers; ++s) {
    double* const times = &times_[first(s)];
    const std::uint32_t workers = model_->workers_at(s);
    std::sort(times, std::copy_n(next, workers, times));
    next += workers;
  }
}

}  // namespace replicaq
