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
  first_small,  // two classes: the first replica's sizes, and the others'
};

struct SizeClass {
  std::shared_ptr<Kernel> kernel;
  double probability = 1;
  // The tail at the start and the end of each cell, if it has jumps: a power of its average
  // over such a cell is not the average of its power.
  std::vector<double> high;
  std::vector<double> low;
};

struct Cavity {
  Grid grid{1, 4};
  int d = 1;
  int needed = 1;
  double delay = 0;
  double decay = 0;  // the power at which the workload's tail falls, if independent replicas race
  std::array<double, 2> cuts{};
  std::array<double, 3> weights{};
  Lone lone = Lone::none;
  Race race = Race::none;
  std::shared_ptr<Kernel> lone_kernel;
  std::vector<SizeClass> classes;
  std::vector<double> delayed;  // for identical replicas: cell averages of P(0 <= s - delay < size)
};

// The mass of each cell, given the chances that a server is idle and busy. It stops between
// `least` and `most` cells, once the masses vanish; or at once with none, if the tail plunges.
std::vector<double> march(const Cavity& cavity, double rate, double idle, double busy,
                          std::size_t least, std::size_t most);

// The average of crossings(s) over each cell, for a given law of the workload.
std::vector<double> crossings(const Cavity& cavity, double busy, std::span<const double> masses);

}  // namespace replicaq::theory
