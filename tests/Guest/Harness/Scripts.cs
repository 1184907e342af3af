namespace MiniVmm.GuestTests.Harness;

/// <summary>Pieces of shell for tests that steer a run from outside.</summary>
internal static class Scripts
{
    /// <summary>Defines <c>eventually COMMAND...</c>, which waits for it to succeed, and fails once the file <c>status</c> says that the run is over.</summary>
    public const string Eventually = """
        eventually() {
            until "$@" 2>/dev/null; do
                if [ -s status ]; then "$@"; return; fi
                sleep 0.3
            done
        }

        """;

    /// <summary>Leaves in <c>$become</c> what runs a command as an ordinary user, who owns this folder and has the kit.</summary>
    public static string AsOrdinaryUser => $"""
        if [ "$(id -u)" = 0 ]; then
            chown -R 65534:65534 .
            become='setpriv --reuid=65534 --regid=65534 --clear-groups'
        fi
        become="$become env -i HOME=$PWD PATH={OrdinaryUser.Folder}/bin:/usr/bin:/bin MINIVMM_KIT={OrdinaryUser.Folder}/kit"

        """;

    /// <summary>
    /// Runs <c>minivmm run</c> on a real pseudo-terminal of 30 rows by 100 columns, and types whatever <paramref name="user"/> prints.
    /// The user can call <c>shows TEXT</c> and <c>is_raw</c> to wait, and read the files <c>pid</c> and <c>tty</c>.
    /// The script ends with the run's status, or with 99 if the terminal is not as it was.
    /// </summary>
    public static string OnTerminal(string runArguments, string user) => Eventually + $$"""
        cat > session <<'SESSION'
        stty rows 30 cols 100; tty > tty; stty -g > before
        sh -c 'echo $$ > pid; exec minivmm run "$@"' sh {{runArguments}}
        result=$?; stty -g > after; echo $result > status
        SESSION
        shows() { eventually grep -q "$1" screen; }
        is_raw() { eventually sh -c 'stty -F "$(cat tty)" | grep -q -- -icanon'; }
        {
            {{user}}
            eventually test -s status
        } | SHELL=/bin/sh script --quiet --command 'sh session' /dev/null > screen
        cat screen
        cmp before after || exit 99
        exit "$(cat status)"
        """;
}
