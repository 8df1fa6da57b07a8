// How far threads have drawn, served and measured a run's chunks of jobs, and how they wait for
// each other. Each stage takes the chunks in order, one at a time.
#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>

namespace replicaq {

enum class Stage : std::uint8_t { kDraw, kServe, kMeasure };

class Stages {
 public:
  // How many chunks have passed the stage.
  [[nodiscard]] std::uint64_t passed(Stage stage) const { return mark(stage) / 2; }
  [[nodiscard]] bool busy(Stage stage) const { return mark(stage) % 2 == 1; }
  // Keeps other threads from the stage. False if one has it, or has passed this chunk.
  bool claim(Stage stage, std::uint64_t chunk) {
    std::uint64_t expected = 2 * chunk;
    return marks_[static_cast<int>(stage)].compare_exchange_strong(expected, expected + 1);
  }
  void pass(Stage stage, std::uint64_t chunk) { marks_[static_cast<int>(stage)] = 2 * (chunk + 1); }

  [[nodiscard]] bool ended() const { return ended_; }
  void begin() { ended_ = false; }
  void end();

  // Grows whenever a chunk passes a stage.
  [[nodiscard]] std::uint64_t progress() const {
    return passed(Stage::kDraw) + passed(Stage::kServe) + passed(Stage::kMeasure) +
           static_cast<std::uint64_t>(ended());
  }
  // Returns once progress() differs from `seen`. A thread that has gone to sleep needs wake() too.
  void wait(std::uint64_t seen, bool briefly);
  void wake();

 private:
  [[nodiscard]] std::uint64_t mark(Stage stage) const { return marks_[static_cast<int>(stage)]; }

  // In one cache line, which then crosses between cores once for each task.
  alignas(64) std::array<std::atomic<std::uint64_t>, 3> marks_{};  // odd while claimed
  std::atomic<bool> ended_ = false, asleep_ = false;
  alignas(64) std::mutex mutex_;
  std::condition_variable woken_;
};

}  // namespace replicaq
