// The form of requests and replies: 32-bit words in the machine's byte order. src/kernel/client/wire.ts is the other end.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

// No request or reply is longer.
constexpr size_t kLargestMessage = size_t{1} << 30;
// In place of a CPU, any; in place of a descriptor, none.
constexpr uint32_t kNone = UINT32_MAX;

// A request that cannot be carried out. Its message goes back in place of the results.
struct Refusal : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct Bytes {
  const uint8_t* data;
  size_t size;
};

inline size_t Padded(size_t size) { return (size + 3) & ~size_t{3}; }

class Reader {
 public:
  explicit Reader(Bytes bytes) : rest_(bytes) {}

  bool AtEnd() const { return rest_.size == 0; }

  // A command calls this once it has read its arguments, and before it acts.
  void End() const {
    if (!AtEnd()) throw Refusal("The command is too long");
  }

  uint32_t Word() {
    uint32_t word;
    memcpy(&word, Take(sizeof(word)), sizeof(word));
    return word;
  }

  // Whether it is given, and then the word.
  std::optional<uint32_t> OptionalWord() { return Word() ? std::optional(Word()) : std::nullopt; }

  // A length, and so many bytes, padded to a whole word.
  Bytes Block() {
    size_t size = Word();
    return {Take(Padded(size)), size};
  }

  Bytes Block(size_t size) {
    Bytes bytes = Block();
    if (bytes.size != size) throw Refusal("Expected " + std::to_string(size) + " bytes");
    return bytes;
  }

  std::string Text() {
    Bytes bytes = Block();
    return {bytes.data, bytes.data + bytes.size};
  }

 private:
  const uint8_t* Take(size_t size) {
    if (size > rest_.size) throw Refusal("The command is cut short");
    rest_ = {rest_.data + size, rest_.size - size};
    return rest_.data - size;
  }

  Bytes rest_;
};

// Memory that grows, and is not cleared: pages that the kernel does not fill cost nothing.
class Room {
 public:
  Room() = default;
  Room(const Room&) = delete;
  ~Room() { free(data_); }

  uint8_t* AtLeast(size_t size) {
    if (size > kLargestMessage) throw Refusal("That takes more than 1 GiB at once");
    if (size > size_ || !data_) {
      size_t wanted = std::max({size, size_ * 2, size_t{4096}});
      void* grown = realloc(data_, wanted);
      if (!grown) throw std::bad_alloc();
      data_ = static_cast<uint8_t*>(grown);
      size_ = wanted;
    }
    return data_;
  }

  // One large message is not to hold its memory for good.
  void Trim() {
    if (size_ <= (size_t{16} << 20)) return;
    free(data_);
    data_ = nullptr;
    size_ = 0;
  }

  uint8_t* data() const { return data_; }

 private:
  uint8_t* data_ = nullptr;
  size_t size_ = 0;
};

class Writer {
 public:
  void Clear() {
    size_ = 0;
    room_.Trim();
  }

  void Word(uint32_t word) { memcpy(Extend(sizeof(word)), &word, sizeof(word)); }

  void Wide(uint64_t value) {
    Word(value);
    Word(value >> 32);
  }

  // libbpf gives a negative errno for a failure.
  void Errno(int result) { Word(result < 0 ? -result : 0); }

  void Block(const void* data, size_t size) {
    Word(size);
    if (size == 0) return;
    uint8_t* to = Extend(Padded(size));
    memset(to + Padded(size) - 4, 0, 4);
    memcpy(to, data, size);
  }

  void Text(std::string_view text) { Block(text.data(), text.size()); }

  uint8_t* data() const { return room_.data(); }
  size_t size() const { return size_; }

 private:
  uint8_t* Extend(size_t size) {
    uint8_t* to = room_.AtLeast(size_ + size) + size_;
    size_ += size;
    return to;
  }

  Room room_;
  size_t size_ = 0;
};
