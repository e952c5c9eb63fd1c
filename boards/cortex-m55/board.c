/* UART0 of QEMU's mps3-an547, at its secure address. */
#define UART_BASE 0x59303000u
#define UART_RX_LINE 33u
#include "bittrue_cmsdk_uart.h"
