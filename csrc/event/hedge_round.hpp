// The hedges of one try that are due at one instant. The rule is asked for each in turn, so Ctrl-C
// can leave a round half sent.
#pragma once

#include <cstdint>

#include "support/archive.hpp"

namespace replicaq {

struct HedgeRound {
  std::uint32_t made_before = 0;  // the try's attempts before this round
  std::uint32_t due = 0;
  std::uint32_t refused = 0;   // of those due, for lack of tokens
  std::uint32_t unsent = 0;    // of the others; 0 between rounds
  std::uint32_t replicas = 0;  // that the try has once all are sent

  void serialize(Archive& archive) {
    if (archive.reading() ? !archive.has("round.unsent") : unsent == 0) return;
    archive.value("round.made_before", made_before);
    archive.value("round.due", due);
    archive.value("round.refused", refused);
    archive.value("round.unsent", unsent);
    archive.value("round.replicas", replicas);
  }
};

}  // namespace replicaq
