/* UART0 of QEMU's mps2-an505, at its secure address. */
#define UART_BASE 0x50200000u
#define UART_RX_LINE 32u
#include "bittrue_cmsdk_uart.h"
