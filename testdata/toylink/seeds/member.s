        .globl pulled
pulled: ret
        .data
        .globl shared
shared: .quad pulled
