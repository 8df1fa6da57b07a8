// What a loop of the event engine may have to handle. The rest is compiled away, which changes no
// result. engine.cpp chooses the loop.
#pragma once

#include <cstdint>
#include <memory>

#include "engine/engine.hpp"

namespace replicaq {

using Uses = std::uint32_t;
inline constexpr Uses kRecords = 1;     // logs, snapshots, job types, and initial workloads
inline constexpr Uses kCancelling = 2;  // any but the free one at the first completion
inline constexpr Uses kAnyServer = 4;   // no short list of candidates
inline constexpr Uses kStaleView = 8;
inline constexpr Uses kHedges = 16;
inline constexpr Uses kFailures = 32;  // timeouts, retries, and a capacity
inline constexpr Uses kPauses = 64;
inline constexpr Uses kFeedback = 128;  // a dispatcher that listens for the ends of replicas
inline constexpr Uses kEverything = 255;

// A feature that is not listed in uses.cpp gets kEverything, and so the most general loop.
Uses uses_of(Features features);
Uses uses_of(const Model& model, const Options& options);

// Defined in loop.hpp, and compiled in the files loops_*.cpp.
template <class Servers, Uses kUses>
std::unique_ptr<Engine> make_loop(const Model& model, const Options& options, const StreamKey& key);

// Above this many replicas, a try takes room only for those that it sends.
inline constexpr std::uint32_t kMostFixedWidth = 8;

}  // namespace replicaq
