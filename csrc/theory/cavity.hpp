// The balance of level crossings at one server, in the limit of many servers.
//
// With T the tail of the workload, T'(s) = -rate * crossings(s), where crossings(s) is the mean
// number of servers that one job lifts from s or less to above s. It reads T only up to s.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "theory/convolution.hpp"

namespace replicaq::theory {

// Which replicas are served in full, whatever becomes of the others.
enum class Lone : std::uint8_t {
  none,
  zones,     // `weights` of them for each server, below, between and above the two `cuts`
  fallback,  // one, if every candidate is above the first cut
  earliest,  // those at the `needed` smallest workloads
};

// How the sizes of replicas that race to completion are related. They go below the first cut.
enum class Race : std::uint8_t {
  none,
  identical,    // one class
  independent,  // independent within each class
  scaled,       // one size, times the scale of one of a few classes
  first_small,  // two classes: the first replica's sizes, and the others'
};

struct SizeClass {
  std::shared_ptr<Kernel> kernel;
  double probability = 1;
  // The tail at the start and the end of each cell, if it has jumps or cancelling has a cost.
  std::vector<double> high;
  std::vector<double> low;
  // A power of the average over a cell with a jump is not the average of the power.
  bool jumps = false;
  // Given that a size is in the cell, the mass of the atom that it is on. Only for a cost.
  std::vector<double> ties;
};

// Servers of one speed, with the sizes as times there. Class i is the same jobs in each kind.
struct Kind {
  double share = 1;
  std::shared_ptr<Kernel> lone;
  std::vector<SizeClass> classes;
};

struct Cavity {
  Grid grid{1, 4};
  int d = 1;
  int needed = 1;
  double delay = 0;  // of cancelling, or of the hedges
  double cost = 0;   // of cancelling in mid-service
  double decay = 0;  // the power at which the workload's tail falls, if independent replicas race
  std::array<double, 2> cuts{};
  std::array<double, 3> weights{};
  Lone lone = Lone::none;
  Race race = Race::none;
  std::vector<Kind>
      kinds;  // several only with no cuts, and no race but an independent or scaled one
  std::vector<double> scales;   // for a scaled race: of each class of each kind
  std::vector<double> delayed;  // for identical replicas: cell averages of P(0 <= s - delay < size)

  // A hedge at level s meets a first replica at s + delay, where the pass has not been yet. So
  // the caller supplies these from an earlier pass. There are none without hedging.
  // By class and cell, P(end > s + delay) / P(end > s). For identical replicas, the same of the
  // start at each edge.
  std::vector<std::vector<double>> ahead;
  // For identical replicas: cell averages of P(size > s, start + size > s + delay).
  std::vector<double> overdue;
};

// Cell by cell, the mass of each kind, given each kind's log(busy / idle). It stops between
// `least` and `most` cells, once the masses vanish; or at once with none, if the tail plunges.
std::vector<double> march(const Cavity& cavity, double rate, std::span<const double> odds,
                          std::size_t least, std::size_t most);

// The average of crossings(s) over each cell, for one kind and a given distribution of the
// workload.
std::vector<double> crossings(const Cavity& cavity, double busy, std::span<const double> masses);

}  // namespace replicaq::theory
