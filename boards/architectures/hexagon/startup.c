/* Entry of a Hexagon program whose loader has set up memory and the stack. */
int main(void);
void bt_reset(void);

void bt_reset(void)
{
    main();
    __builtin_trap();
}
