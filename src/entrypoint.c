/* R looks for this symbol, and the call keeps the linker from dropping the Rust library. */

void R_init_localsurv_extendr(void *dll);

void R_init_localsurv(void *dll) {
    R_init_localsurv_extendr(dll);
}
