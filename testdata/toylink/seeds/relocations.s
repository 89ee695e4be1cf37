# One of each kind of relocation, symbol and section that the linker treats in its own way.
        .text
        .globl _start
_start: .cfi_startproc
        call pulled@PLT
        call *indirect@GOTPCREL(%rip)
        mov shared@GOTPCREL(%rip), %rax
        push .Ltext@GOTPCREL(%rip)
        lea _GLOBAL_OFFSET_TABLE_(%rip), %rcx
        movabs $shared@GOT, %rax
        movabs $shared@GOTOFF, %rax
        mov $shared@SIZE, %eax
        mov $.Ltext+2, %eax
        movq $absent, %rax
        .byte 0x66
        lea variable@tlsgd(%rip), %rdi
        .byte 0x66, 0x66, 0x48
        call __tls_get_addr@PLT
        lea variable@tlsld(%rip), %rdi
        call __tls_get_addr@PLT
        mov variable@dtpoff(%rax), %eax
        mov variable@gottpoff(%rip), %rax
        mov %fs:zeroed@tpoff, %eax
        lea variable@tlsdesc(%rip), %rax
        call *variable@tlscall(%rax)
        .cfi_endproc
        .type indirect, @gnu_indirect_function
indirect: ret

        .weak absent
        .comm shared, 8, 8
        .largecomm large, 8, 8
        .section .tdata, "awT"
        .globl variable
variable: .long 1
        .section .tbss, "awT", @nobits
zeroed: .skip 4
        .section .rodata.str1.1, "aMS", @progbits, 1
        .asciz "twice"
.Ltext: .asciz "twice"
        .section .rodata.cst8, "aM", @progbits, 8
        .quad 1, 1
        .section .ctors.100, "aw"
        .quad _start, indirect
        .section set, "ao", @progbits, _start
        .quad __start_set, __stop_set, _end, etext, __init_array_start
        .section .note.sample, "a", @note
        .long 0, 0, 0
