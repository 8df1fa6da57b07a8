// What one dispatcher knows: its policy, its turn, its bucket of tokens and its rule's memory.
//
// Dispatchers share nothing, so an engine can hold several; a model has one today. What they would
// all see alike is kept once, and shown to them at each choice: the servers (view.hpp), and the
// Router's index of those.
#pragma once

#include <cstdint>
#include <vector>

#include "model/hedger.hpp"
#include "model/model.hpp"
#include "model/user_rule.hpp"

namespace replicaq {

// A replica is open from when it is sent until its dispatcher learns of its end or gives it up.
// The server may go on with one that was given up. A try is one dispatch of a job with its hedges,
// and a retry starts another.
struct ReplicaEnd {
  enum class Reason : std::uint8_t {
    kServed,
    kRejected,  // its server was full
    kTimedOut,  // it was still open when its try timed out
    kGivenUp,   // it expired, or the other replicas decided its try
  };

  Reason reason;
  std::uint32_t server;
  double time;
  bool completes_job;
  bool before_hedging;  // the first hedge of its try was not yet due
};

class Dispatcher {
 public:
  Dispatcher(const Model& model, const StreamKey& key);

  // The part of the policy that chooses among candidates.
  [[nodiscard]] const Rule& policy() const { return policy_; }

  // Returns whose turn it is under round robin, as an index among the servers that the job type may
  // use, and passes the turn on.
  std::uint32_t take_turn(std::uint32_t type) {
    const std::uint32_t index = turns_[type];
    turns_[type] = index + 1 == model_->usable_count(type) ? 0 : index + 1;
    return index;
  }

  // Whether on_replica_end() has any effect. If not, engines save the time of calling it.
  [[nodiscard]] bool listens() const { return hedger.tracks(); }
  // The event engine calls this once for each replica that was sent, when it ceases to be open.
  // Only a hedge's percentile learns from it so far. The engine itself reports to the hedger the
  // tries that outlast their delay.
  void on_replica_end(const ReplicaEnd& end) {
    if (hedger.tracks() && end.completes_job && end.before_hedging) hedger.observe(false);
  }

  void serialize(Archive& archive);

  Hedger hedger;
  RuleCaller user_rule;  // with its memory and its random stream

 private:
  const Model* model_;
  Rule policy_;
  std::vector<std::uint32_t> turns_;  // for each job type
};

}  // namespace replicaq
