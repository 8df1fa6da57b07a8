// Size distributions, draws of servers and the choice of instruction set.
#include <algorithm>
#include <array>
#include <cstdlib>
#include <string>

#include "bindings/bindings.hpp"
#include "simd/agreement.hpp"

namespace replicaq::bindings {

Distribution to_distribution(const py::handle& sampler) {
  std::vector<Distribution> parts;
  for (const py::handle part : sampler.attr("parts")) parts.push_back(to_distribution(part));
  return {sampler.attr("kind").cast<std::string>(),   to_vector<double>(sampler.attr("parameters")),
          to_vector<double>(sampler.attr("weights")), std::move(parts),
          sampler.attr("scale").cast<double>(),       sampler.attr("shift").cast<double>()};
}

StreamKey to_key(const py::int_& seed, std::uint64_t replication) {
  return {PyLong_AsUnsignedLongLongMask(seed.ptr()), (seed >> py::int_(64)).cast<std::uint64_t>(),
          replication};
}

namespace {

py::array_t<double> sample(const py::handle& sampler, py::ssize_t n, const py::int_& seed) {
  const Distribution distribution = to_distribution(sampler);
  Stream stream = make_stream(to_key(seed, 0), Purpose::kSizes);
  py::array_t<double> values(n);
  std::array<double, kBlockRoom> block{};
  for (py::ssize_t first = 0; first < n; first += kBlock) {
    distribution.fill(stream, block.data(), kBlock);
    std::copy_n(block.data(), std::min<py::ssize_t>(kBlock, n - first), values.mutable_data(first));
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  }
  return values;
}

// For tests, which cannot afford a run on enough servers to show a bias among them.
py::array_t<std::uint32_t> sample_servers(std::uint32_t servers, py::ssize_t blocks,
                                          const py::int_& seed) {
  if (servers == 0) throw py::value_error("servers=0; give 1 or more");
  Stream stream = make_stream(to_key(seed, 0), Purpose::kCandidates);
  py::array_t<std::uint32_t> drawn({blocks, py::ssize_t{kBlock}});
  for (py::ssize_t i = 0; i < blocks; ++i) {
    kernels().below(stream, drawn.mutable_data(i), kBlock, servers);
  }
  return drawn;
}

}  // namespace

void register_random(py::module_& module) {
  const char* forced = std::getenv("REPLICAQ_ISA");  // NOLINT(concurrency-mt-unsafe)
  if (forced != nullptr && *forced != '\0' && !use_instruction_set(forced)) {
    throw py::import_error(std::string("REPLICAQ_ISA='") + forced +
                           "' is unknown or cannot run on this processor; unset it, or give "
                           "'portable', 'avx2' or 'avx512', up to '" +
                           kernels().name + "'");
  }
  module.def("instruction_set", [] { return kernels().name; });
  module.def("check_kernels", [] {
    py::list refused;
    for (const auto& [set, kernel] : check_kernels()) refused.append(py::make_tuple(set, kernel));
    return refused;
  });
  module.def("use_instruction_set", &use_instruction_set, py::arg("name"));
  module.def("sample", &sample, py::arg("sampler"), py::arg("n"), py::arg("seed"));
  module.def("sample_servers", &sample_servers, py::arg("servers"), py::arg("blocks"),
             py::arg("seed"));
}

}  // namespace replicaq::bindings
