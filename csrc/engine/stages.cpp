#include "engine/stages.hpp"

#include <chrono>
#include <thread>

namespace replicaq {

namespace {

// Waking a thread takes tens of microseconds, and a task only a few.
constexpr std::chrono::microseconds kLongestAwake{100};
constexpr int kPausesBeforeYield = 32;

void pause() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("yield");
#endif
}

}  // namespace

void Stages::end() {
  ended_ = true;
  wake();
}

void Stages::wait(std::uint64_t seen, bool briefly) {
  using Clock = std::chrono::steady_clock;
  for (const Clock::time_point start = Clock::now(); briefly;) {
    for (int i = 0; i < kPausesBeforeYield; ++i) {
      if (progress() != seen) return;
      pause();
    }
    // Any other thread that wants the core gets it.
    std::this_thread::yield();
    briefly = Clock::now() - start < kLongestAwake;
  }
  std::unique_lock lock(mutex_);
  woken_.wait(lock, [&] {
    asleep_ = true;
    return progress() != seen;
  });
}

void Stages::wake() {
  if (!asleep_ || !asleep_.exchange(false)) return;
  // A thread that is about to sleep holds the lock.
  {
    const std::lock_guard lock(mutex_);
  }
  woken_.notify_all();
}

}  // namespace replicaq
