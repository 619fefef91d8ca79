void print_roll(void);

int main(void) {
    print_roll();
    return 0;
}
