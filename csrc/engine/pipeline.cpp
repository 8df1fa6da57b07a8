#include "engine/pipeline.hpp"

#include <algorithm>
#include <span>
#include <system_error>
#include <thread>
#include <utility>

namespace replicaq {

namespace {

// Smaller chunks change hands too often, and the servers of larger ones leave a core's cache.
constexpr std::size_t kChunkBytes = std::size_t{48} << 10;
// Chunks that a thread has under way in a relay.
constexpr std::size_t kMostRelayed = 3;
// A few hundred microseconds of work, far more than a thread takes to wake. More would push the
// servers out of the cache.
constexpr std::size_t kAheadBytes = std::size_t{1} << 21;
constexpr std::size_t kFewestAhead = 4;
constexpr std::size_t kLargestBlock = std::size_t{1} << 21;

// With the engine's rows.
std::size_t bytes_of(const Block& block) {
  return 16 * block.arrival.size() + 20 * block.size.size();
}

// Another core wrote it, and its rows are too short for the processor to fetch ahead by itself.
void fetch(const Block& block) {
  const auto rows = [](const auto& cells) {
    for (std::size_t i = 0; i < cells.size(); i += 64 / sizeof(cells[0])) {
      __builtin_prefetch(&cells[i], 0, 2);
      __asm__ volatile("");  // see prefetch() in scalar.hpp
    }
  };
  rows(block.server);
  rows(block.size);
  rows(block.arrival);
}

}  // namespace

void refill_from(Pipeline& pipeline, const Lookups& servers) { pipeline.refill(servers); }

bool Pipeline::fits(const Source& source) { return bytes_of(source.block) <= kLargestBlock; }

Pipeline::Pipeline(Engine& engine)
    : engine_(&engine),
      source_(&engine.source()),
      blank_(source_->block),
      blocks_(std::max<std::size_t>(kChunkBytes / bytes_of(blank_), 1)),
      most_ahead_(
          std::clamp(kAheadBytes / (blocks_ * bytes_of(blank_)), kFewestAhead, kMostChunks)) {}

Pipeline::Pipeline(const Pipeline& other, Engine& engine) : Pipeline(engine) {
  const std::uint64_t first = other.stages_.passed(Stage::kServe);
  for (std::uint64_t chunk = 0; chunk < other.stock(); ++chunk) {
    Worker::Kept& kept = *free_chunk(0, kMostChunks);
    std::copy_n(other.places_[(first + chunk) % kMostChunks].slots, blocks_, kept.chunk.begin());
    enqueue(kept, 0, chunk);
  }
  left_ = other.left_;
  if (other.current_) current_ = &place(0).slots[blocks_ - 1 - left_];
}

void Pipeline::run(int threads, const std::function<bool()>& step) {
  if (stock() == 0) adopt_block();
  // The thread that drew them may not be there this time.
  for (Place& each : places_) each.drawer = 0;
  help_ = engine_->best_help();
  servers_ = help_ == Help::kRelay ? engine_->distant_servers() : Lookups{};
  stages_.begin();

  std::array<std::thread, kMostThreads> helpers;
  const auto stop = [&] {
    stages_.end();
    for (std::thread& helper : helpers) {
      if (helper.joinable()) helper.join();
    }
    server_ = 0;
    catch_up();
    help_ = Help::kNone;
  };
  const auto help_as = [&](int thread) {
    try {
      work(thread, step);
    } catch (...) {
      workers_[thread].failure = std::current_exception();
      stages_.end();
    }
  };
  try {
    for (int i = 1; i < std::min(threads, measures() ? kMostThreads : 2); ++i) {
      if (measures()) workers_[i].counts.reserve();
      try {
        helpers[i] = std::thread(help_as, i);
      } catch (const std::system_error&) {
        break;
      }
    }
    work(0, step);
  } catch (...) {
    stop();
    throw;
  }
  stop();
  for (Worker& worker : workers_) {
    if (worker.failure) std::rethrow_exception(std::exchange(worker.failure, nullptr));
  }
}

bool Pipeline::changes_hands() {
  return changing_hands_ = help_ == Help::kRelay && current_ && left_ == 0;
}

void Pipeline::refill(const Lookups& servers) {
  if (current_ && left_ > 0) {
    std::swap(source_->block, current_->block);
    ++current_;
    --left_;
  } else {
    if (current_) give_back_block();
    if (help_ == Help::kNone && stock() == 0) return source_->refill(servers);
    await_chunk();
    current_ = place(stages_.passed(Stage::kServe)).slots;
    left_ = blocks_ - 1;
  }
  std::swap(source_->block, current_->block);
  source_->drawn += current_->drawn;
  if (help_ == Help::kRelay || source_->block.width > 2) return;
  if (left_ > 0) {
    fetch(current_[1].block);
  } else if (stock() > 1) {
    fetch(place(stages_.passed(Stage::kServe) + 1).slots->block);
  }
}

void Pipeline::put_off(const Measurement& measurement) {
  current_->measurement.extend(measurement);
}

void Pipeline::exchange(Buffer<double>& start, Buffer<double>& done) {
  current_->start.resize(start.size());
  current_->done.resize(done.size());
  current_->start.swap(start);
  current_->done.swap(done);
}

void Pipeline::catch_up() {
  if (!measures()) return;
  for (;;) {
    const std::uint64_t seen = stages_.progress();
    if (stages_.passed(Stage::kMeasure) == stages_.passed(Stage::kServe)) break;
    if (!measure(server_, true)) stages_.wait(seen, true);
  }
  // The chunk that is being served.
  for (std::size_t i = 0; current_ && i < blocks_ - left_; ++i) {
    carry_out(place(stages_.passed(Stage::kServe)).slots[i].measurement, 0);
  }
  for (Worker& worker : workers_) worker.counts.hand_in();
}

std::uint64_t Pipeline::stock() const {
  const std::uint64_t served = stages_.passed(Stage::kServe);
  return stages_.passed(Stage::kDraw) - served;
}

// The first is the likeliest to be in the cache.
Pipeline::Worker::Kept* Pipeline::free_chunk(int thread, std::size_t most) {
  std::deque<Worker::Kept>& chunks = workers_[thread].chunks;
  const std::uint64_t measured = stages_.passed(Stage::kMeasure);
  for (std::size_t i = 0; i < most; ++i) {
    if (i == chunks.size()) chunks.push_back({Chunk(blocks_, {blank_, {}, {}, {}, {}})});
    if (chunks[i].free_from <= measured) return &chunks[i];
  }
  return nullptr;
}

void Pipeline::enqueue(Worker::Kept& kept, int thread, std::uint64_t chunk) {
  kept.free_from = chunk + 1;
  place(chunk).slots = kept.chunk.data();
  place(chunk).drawer.store(thread, std::memory_order_relaxed);
  stages_.pass(Stage::kDraw, chunk);
}

void Pipeline::work(int thread, const std::function<bool()>& step) {
  for (;;) {
    const std::uint64_t seen = stages_.progress();
    if (stages_.ended()) return;
    if (serve(thread, step) || measure(thread, help_ != Help::kRelay) || draw(thread)) continue;
    if (thread == 0) stages_.wake();
    stages_.wait(seen, help_ == Help::kRelay || stock() <= most_ahead_ / 2);
  }
}

bool Pipeline::draw(int thread) {
  const std::uint64_t chunk = stages_.passed(Stage::kDraw);
  if (stages_.busy(Stage::kDraw) || chunk >= stages_.passed(Stage::kMeasure) + most_ahead_) {
    return false;
  }
  Worker::Kept* kept = free_chunk(thread, help_ == Help::kRelay ? kMostRelayed : most_ahead_);
  if (!kept || !stages_.claim(Stage::kDraw, chunk)) return false;
  for (Slot& slot : kept->chunk) slot.drawn = source_->draw(slot.block, servers_);
  enqueue(*kept, thread, chunk);
  stages_.wake();
  return true;
}

bool Pipeline::serve(int thread, const std::function<bool()>& step) {
  const std::uint64_t chunk = stages_.passed(Stage::kServe);
  if (chunk == stages_.passed(Stage::kDraw)) return false;
  if (thread != (help_ == Help::kRelay ? place(chunk).drawer.load() : 0)) return false;
  server_ = thread;
  changing_hands_ = false;
  if (!step()) {
    stages_.end();
  } else if (changing_hands_) {
    give_back_block();
  }
  return true;
}

bool Pipeline::measure(int thread, bool any) {
  const std::uint64_t chunk = stages_.passed(Stage::kMeasure);
  if (!measures() || chunk == stages_.passed(Stage::kServe)) return false;
  if (!(any || place(chunk).drawer == thread) || !stages_.claim(Stage::kMeasure, chunk)) {
    return false;
  }
  for (Slot& slot : std::span(place(chunk).slots, blocks_)) carry_out(slot.measurement, thread);
  stages_.pass(Stage::kMeasure, chunk);
  stages_.wake();
  return true;
}

void Pipeline::carry_out(Measurement& measurement, int thread) {
  if (measurement.begin == measurement.end) return;
  if (thread > 0) workers_[thread].counts.divert(measurement);
  engine_->measure(measurement);
  measurement.begin = measurement.end;
}

// Makes the source's own block the last of a chunk.
void Pipeline::adopt_block() {
  Worker::Kept& kept = *free_chunk(0, 1);
  enqueue(kept, 0, stages_.passed(Stage::kDraw));
  current_ = &kept.chunk.back();
  left_ = 0;
}

// The last of its chunk.
void Pipeline::give_back_block() {
  std::swap(source_->block, current_->block);
  source_->block.jobs = current_->block.jobs;  // so that the engine is still at its end
  current_ = nullptr;
  const std::uint64_t chunk = stages_.passed(Stage::kServe);
  stages_.pass(Stage::kServe, chunk);
  if (!measures()) stages_.pass(Stage::kMeasure, chunk);
  // Waking costs the engine time, so a helper that is far ahead sleeps on.
  if (help_ == Help::kRelay || stock() <= most_ahead_ / 2) stages_.wake();
}

void Pipeline::await_chunk() {
  for (;;) {
    const std::uint64_t seen = stages_.progress();
    if (stock() > 0) return;
    if (!measure(server_, true) && !draw(server_)) stages_.wait(seen, true);
  }
}

}  // namespace replicaq
