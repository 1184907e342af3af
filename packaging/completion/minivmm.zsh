#compdef minivmm
# Completion of minivmm for zsh. The program itself says what may follow.
_minivmm() {
    local line="${words[1,CURRENT]}"
    compadd -- ${(f)"$(${words[1]} "[suggest:${#line}]" "$line" 2>/dev/null)"} || _files
}
if [[ ${funcstack[1]} == _minivmm ]]; then _minivmm "$@"; else compdef _minivmm minivmm; fi
