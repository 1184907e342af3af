# Completion of minivmm for fish. The program itself says what may follow.
function __minivmm_suggest
    set -l line (commandline --current-process --cut-at-cursor)
    minivmm "[suggest:"(string length -- "$line")"]" "$line" 2>/dev/null
end
complete --command minivmm --arguments '(__minivmm_suggest)'
