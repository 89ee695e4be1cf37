/* All that libcoppice_malloc.so exports. The runtime stays hidden, so that a program with a copy of
   its own, of any version, never mixes the two. */
{
  global:
    aligned_alloc; calloc; free; free_aligned_sized; free_sized; malloc; malloc_trim;
    malloc_usable_size; memalign; posix_memalign; pvalloc; realloc; reallocarray; valloc;
    cfree; mallinfo; mallinfo2; malloc_info; malloc_stats; mallopt;
    __libc_calloc; __libc_free; __libc_mallinfo; __libc_malloc; __libc_mallopt; __libc_memalign;
    __libc_pvalloc; __libc_realloc; __libc_valloc;
    /* operator new and new[], but not their nothrow forms: see new_preloaded.cc. */
    _Znwm; _ZnwmSt11align_val_t; _Znam; _ZnamSt11align_val_t;
    _ZdlPv*; _ZdaPv*;  /* operator delete and delete[] */
    __register_atfork;
  local: *;
};
