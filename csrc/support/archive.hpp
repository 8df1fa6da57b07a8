// Writes or reads the state of a run. A class lists its state once, in serialize(Archive&).
//
// The bytes are the checkpoint format: a change to any serialize(), or to a plain struct that one
// names, needs a new format version and a migration (see docs/background/architecture.md).
#pragma once

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace replicaq {

class Archive {
 public:
  Archive() = default;
  explicit Archive(std::string_view bytes) : reading_(true), input_(bytes) {}

  template <class... Fields>
  void operator()(Fields&... fields) {
    (transfer(fields), ...);
  }

  [[nodiscard]] const std::string& written() const { return output_; }
  void expect_end() const { require(input_.empty()); }

 private:
  static void require(bool condition) {
    if (!condition) throw std::invalid_argument("the state does not match its system");
  }

  void transfer_bytes(void* data, std::size_t size) {
    if (size == 0) return;
    if (!reading_) {
      output_.append(static_cast<const char*>(data), size);
      return;
    }
    require(size <= input_.size());
    std::memcpy(data, input_.data(), size);
    input_.remove_prefix(size);
  }

  template <class T>
  static constexpr bool kListsItself = requires(T& value, Archive& self) { value.serialize(self); };

  template <class T>
  void transfer(T& value) {
    if constexpr (kListsItself<T>) {
      value.serialize(*this);
    } else {
      static_assert(std::is_trivially_copyable_v<T> && !std::is_pointer_v<T>);
      transfer_bytes(&value, sizeof(T));
    }
  }

  template <class T, class Allocator>
  void transfer(std::vector<T, Allocator>& values) {
    std::uint64_t size = values.size();
    transfer(size);
    require(!reading_ || size <= input_.size());
    values.resize(size);
    if constexpr (std::is_trivially_copyable_v<T> && !kListsItself<T>) {
      transfer_bytes(values.data(), size * sizeof(T));
    } else {
      for (T& value : values) transfer(value);
    }
  }

  bool reading_ = false;
  std::string_view input_;
  std::string output_;
};

}  // namespace replicaq
