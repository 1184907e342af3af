# Completion of minivmm for bash. The program itself says what may follow.
_minivmm() {
    local word=${COMP_WORDS[COMP_CWORD]} line=${COMP_LINE:0:COMP_POINT}
    mapfile -t COMPREPLY < <(compgen -W "$("$1" "[suggest:${#line}]" "$line" 2>/dev/null)" -- "$word")
}
complete -o default -F _minivmm minivmm
