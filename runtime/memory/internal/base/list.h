// An intrusive doubly linked list that is one pointer wide and valid when zeroed.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_LIST_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_LIST_H_

namespace coppice::internal {

// T has the members `T* prev` and `T* next`, and is on one list at a time.
template <typename T>
class List {
 public:
  class Iterator {
   public:
    explicit Iterator(T* node) : node_(node), next_(node ? node->next : nullptr) {}
    T& operator*() const { return *node_; }
    void operator++() { *this = Iterator(next_); }
    bool operator==(const Iterator& other) const { return node_ == other.node_; }

   private:
    T* node_;
    T* next_;
  };

  bool empty() const { return first_ == nullptr; }
  T* first() const { return first_; }

  // The body of a loop may remove the node that it is visiting.
  Iterator begin() const { return Iterator(first_); }
  Iterator end() const { return Iterator(nullptr); }

  void Push(T& node) {
    node.prev = nullptr;
    node.next = first_;
    if (first_ != nullptr) first_->prev = &node;
    first_ = &node;
  }

  void Remove(T& node) {
    (node.prev != nullptr ? node.prev->next : first_) = node.next;
    if (node.next != nullptr) node.next->prev = node.prev;
  }

  // Null if the list is empty.
  T* Pop() {
    T* node = first_;
    if (node != nullptr) Remove(*node);
    return node;
  }

 private:
  T* first_ = nullptr;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_BASE_LIST_H_
