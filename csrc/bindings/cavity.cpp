// replicaq.theory._cavity: the inner loops of the mean-field solver.
#include "theory/cavity.hpp"

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <utility>

#include "theory/fork_join.hpp"

namespace py = pybind11;
using namespace replicaq::theory;

namespace {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

std::span<const double> view(const Array& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

std::vector<double> copy(const Array& array) { return {view(array).begin(), view(array).end()}; }

template <class Work>
Array without_gil(Work work) {
  std::vector<double> values;
  {
    const py::gil_scoped_release released;
    values = work();
  }
  return Array(static_cast<py::ssize_t>(values.size()), values.data());
}

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace

PYBIND11_MODULE(_cavity, module) {
  py::class_<Grid>(module, "Grid").def(py::init([](double step, std::size_t window) {
    require(step > 0 && window >= 4 && window % 2 == 0, "a grid needs a step and an even window");
    return Grid{step, window};
  }));

  py::class_<Kernel, std::shared_ptr<Kernel>>(module, "Kernel")
      .def(py::init([](Grid grid, const Array& moments) {
        require(moments.ndim() == 2 && moments.shape(0) == 3, "a kernel needs 3 rows of moments");
        std::vector<Moments> cells;
        cells.reserve(static_cast<std::size_t>(moments.shape(1)));
        const auto rows = moments.unchecked<2>();
        for (py::ssize_t i = 0; i < moments.shape(1); ++i) {
          cells.push_back({rows(0, i), rows(1, i), rows(2, i)});
        }
        return std::make_shared<Kernel>(grid, std::move(cells));
      }))
      .def("convolve", [](Kernel& kernel, const Array& masses, bool edges) {
        return without_gil([&] { return convolve(kernel, view(masses), edges); });
      });

  module.def("fork_join", [](const Array& edges, const Array& workload, const Array& last,
                             const Array& capped, int needed, const Array& x, const Array& size) {
    const py::ssize_t count = edges.size();
    require(count > 1 && *edges.data() == 0, "a grid needs a cell, and starts at 0");
    require(workload.size() == count && last.size() == count && capped.size() == count &&
                x.size() == size.size(),
            "the arrays differ in length");
    const ForkJoin job{view(edges), view(workload), view(last), view(capped), needed};
    return without_gil([&] { return response_tail(job, view(x), view(size)); });
  });

  py::enum_<Lone>(module, "Lone")
      .value("zones", Lone::zones)
      .value("fallback", Lone::fallback)
      .value("earliest", Lone::earliest);
  py::enum_<Race>(module, "Race")
      .value("identical", Race::identical)
      .value("independent", Race::independent)
      .value("first_small", Race::first_small);

  py::class_<Cavity>(module, "Cavity")
      .def(py::init([](Grid grid, int d, int needed, double delay, std::array<double, 2> cuts) {
        require(needed >= 1 && needed <= d && delay >= 0, "needed or delay is out of range");
        Cavity cavity;
        cavity.grid = grid;
        cavity.d = d;
        cavity.needed = needed;
        cavity.delay = delay;
        cavity.cuts = cuts;
        return cavity;
      }))
      .def_readwrite("weights", &Cavity::weights)
      .def_readwrite("decay", &Cavity::decay)
      .def("set_lone",
           [](Cavity& cavity, Lone lone, const std::shared_ptr<Kernel>& kernel) {
             require(kernel != nullptr, "a kernel is missing");
             cavity.lone = lone;
             cavity.lone_kernel = kernel;
           })
      .def("add_class",
           [](Cavity& cavity, const std::shared_ptr<Kernel>& kernel, double probability,
              const Array& high, const Array& low) {
             require(kernel != nullptr && high.size() == low.size(), "a class is malformed");
             cavity.classes.push_back({kernel, probability, copy(high), copy(low)});
           })
      .def("set_race",
           [](Cavity& cavity, Race race, const Array& delayed) {
             require(cavity.classes.size() >= (race == Race::first_small ? 2U : 1U),
                     "add the classes first");
             cavity.race = race;
             cavity.delayed = copy(delayed);
           })
      .def("march",
           [](const Cavity& cavity, double rate, double idle, double busy, std::size_t least,
              std::size_t most) {
             return without_gil([&] { return march(cavity, rate, idle, busy, least, most); });
           })
      .def("crossings", [](const Cavity& cavity, double busy, const Array& masses) {
        return without_gil([&] { return crossings(cavity, busy, view(masses)); });
      });
}
