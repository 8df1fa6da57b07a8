// Shares one run among threads. Chunks of a few blocks are drawn, served and measured, and each
// stage takes them in order, so the bits are those of one thread.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <vector>

#include "engine/engine.hpp"
#include "engine/stages.hpp"
#include "measure/measurement.hpp"
#include "model/source.hpp"

namespace replicaq {

class Pipeline {
 public:
  // One for each stage.
  static constexpr int kMostThreads = 3;

  // Whether several of the source's blocks are small enough to keep.
  static bool fits(const Source& source);
  explicit Pipeline(Engine& engine);
  // For a copy of the engine, with the blocks that are drawn ahead. Not during run().
  Pipeline(const Pipeline& other, Engine& engine);

  // Calls step(), which advances the engine, until it returns false. In a relay any thread may make
  // the call. Everything is then measured, and no thread is left for a fork to lose. It goes on
  // with fewer threads if the system refuses one.
  void run(int threads, const std::function<bool()>& step);

  // The rest is for the engine.

  [[nodiscard]] Help help() const { return help_; }
  // Whether measuring is a stage of its own, and so put_off() may be called.
  [[nodiscard]] bool measures() const {
    return help_ == Help::kDrawingAndMeasuring || help_ == Help::kRelay;
  }
  // Asked at the end of a block. If so, the step must return without beginning another.
  bool changes_hands();
  // In place of Source::refill().
  void refill(const Lookups& servers);
  // For jobs of the current block, which follow any that are put off already.
  void put_off(const Measurement& measurement);
  // Exchanges the engine's rows with those that stay with the current block.
  void exchange(Buffer<double>& start, Buffer<double>& done);
  // Measures all that is put off.
  void catch_up();

 private:
  static constexpr std::size_t kMostChunks = 64;

  struct alignas(64) Slot {
    Block block;
    Moments drawn;
    Measurement measurement;
    Buffer<double> start, done;
  };
  using Chunk = std::vector<Slot>;
  // What a thread keeps to itself, so that it stays in that core's cache.
  struct alignas(64) Worker {
    struct Kept {
      Chunk chunk;
      std::uint64_t free_from = 0;  // once so many chunks are measured
    };
    std::deque<Kept> chunks;
    OwnCounts counts;
    std::exception_ptr failure;
  };
  struct alignas(64) Place {
    Slot* slots = nullptr;
    std::atomic<int> drawer = 0;
  };

  Place& place(std::uint64_t chunk) { return places_[chunk % kMostChunks]; }
  [[nodiscard]] std::uint64_t stock() const;
  Worker::Kept* free_chunk(int thread, std::size_t most);
  void enqueue(Worker::Kept& kept, int thread, std::uint64_t chunk);
  void work(int thread, const std::function<bool()>& step);
  // Each does its stage's next task, or returns false.
  bool draw(int thread);
  bool serve(int thread, const std::function<bool()>& step);
  bool measure(int thread, bool any);
  void carry_out(Measurement& measurement, int thread);
  void adopt_block();
  void give_back_block();
  void await_chunk();

  Engine* engine_;
  Source* source_;
  Block blank_;
  std::size_t blocks_;      // in a chunk
  std::size_t most_ahead_;  // chunks
  Help help_ = Help::kNone;
  Lookups servers_{};
  std::array<Worker, kMostThreads> workers_;
  std::array<Place, kMostChunks> places_;
  Stages stages_;

  // These belong to the thread that serves.
  alignas(64) Slot* current_ = nullptr;  // whose block the source holds
  std::size_t left_ = 0;                 // blocks of its chunk after it
  int server_ = 0;
  bool changing_hands_ = false;
};

}  // namespace replicaq
