// Convolution of a workload distribution with the tail of a size distribution, on a grid whose step
// doubles.
//
// Level 0 has `window` cells of width `step`. Each later level merges the cells so far in pairs
// and adds window / 2 new ones, so that a range of 2^L windows costs only L of them.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace replicaq::theory {

struct Grid {
  double step;
  std::size_t window;  // even, and 4 or more
};

// A place on the grid, moved one cell at a time.
struct Cursor {
  explicit Cursor(Grid grid) : window(grid.window), width(grid.step) {}
  // True if this enters a new level, and histories must be coarsened.
  bool advance();
  // The part of this cell that lies below `x`.
  [[nodiscard]] double share_below(double x) const;

  std::size_t window;
  double width;
  std::size_t level = 0;
  std::size_t index = 0;  // among the cells of this level's width
  std::size_t cell = 0;   // among all cells of the grid
};

// The integrals of a tail times 1, y and y^2, where y runs from 0 to 1 across a cell.
struct Moments {
  double zeroth = 0;
  double first = 0;
  double second = 0;
};

// The tail of a size distribution. It is 0 beyond the cells that it was given.
class Kernel {
 public:
  struct Level {
    std::vector<double> at_edge;  // by distance in cells, reversed, without the trailing zeros
    std::vector<double> in_cell;  // the same, for the average over a cell
  };

  Kernel(Grid grid, std::vector<Moments> cells);
  [[nodiscard]] double average(std::size_t cell) const;
  [[nodiscard]] Grid grid() const { return grid_; }
  const Level& level(std::size_t index);

 private:
  Grid grid_;
  std::vector<Moments> cells_;
  std::vector<Moments> merged_;  // at the width of the last level built
  std::vector<Level> levels_;
};

// A measure on workloads up to the cursor: an atom at 0, and a uniform mass in each cell.
class History {
 public:
  explicit History(double atom) : atom_(atom) {}
  void push(double mass) { masses_.push_back(mass); }
  void coarsen();
  // The mass that acts as if it were at 0: the atom, and what lies far below a cell's width.
  [[nodiscard]] double sharp() const { return atom_ + moved_; }
  // P(U <= s < U + size), averaged over s in the cursor's cell and leaving out that cell's mass.
  [[nodiscard]] double in_cell(Kernel& kernel, const Cursor& at) const;
  // The same with s at the end of that cell, leaving out the sharp mass too.
  [[nodiscard]] double to_edge(Kernel& kernel, const Cursor& at) const;
  // The same with s at the end of the cell just pushed, leaving out the atom.
  [[nodiscard]] double at_edge(Kernel& kernel, const Cursor& at) const;

 private:
  double atom_;
  double moved_ = 0;  // from the first cell to 0, so that coarsening keeps the mean
  std::vector<double> masses_;
};

// P(0 < U <= s < U + size) for the given masses: at each cell's end, or averaged over each cell.
std::vector<double> convolve(Kernel& kernel, std::span<const double> masses, bool edges);

// How much of the given masses is sharp, as seen from each cell.
std::vector<double> sharp(Grid grid, std::span<const double> masses);

}  // namespace replicaq::theory
