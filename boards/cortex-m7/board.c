/* UART0 of QEMU's mps2-an500. */
#define UART_BASE 0x40004000u
#define UART_RX_LINE 0u
#include "bittrue_cmsdk_uart.h"
