// The distributions of Python's `random` module, bit for bit.
//
// So they use the C library's functions, as Python does, and no expression may be rearranged.
#pragma once

#include <cmath>
#include <optional>
#include <string_view>
#include <vector>

#include "parallelqueue/twister.hpp"

namespace replicaq::parallelqueue {

struct Generator : Twister {
  std::optional<double> spare_normal;     // random.gauss makes two at a time
  double (*log_gamma)(double) = nullptr;  // Python's own, which is not the C library's
};

// One of the module's functions with its arguments, which Python has checked.
class Variate {
 public:
  Variate(std::string_view name, std::vector<double> arguments);
  double operator()(Generator& generator) const { return draw_(generator, arguments_); }

  using Draw = double (*)(Generator&, const std::vector<double>&);

 private:
  Draw draw_ = nullptr;
  std::vector<double> arguments_;
};

}  // namespace replicaq::parallelqueue
