using System.Globalization;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Cli;

/// <summary>One run, with KVM at hand, that uses most of what a command can be given.</summary>
public sealed class LocalFeelTests(LocalFeelTests.Boot boot, ITestOutputHelper output) : IClassFixture<LocalFeelTests.Boot>
{
    private readonly Scratch _scratch = boot.Scratch;

    [Fact]
    public void Three_megabytes_pass_through_cat_to_a_slow_reader() => Assert.Equal(boot.Input, boot.Outcome.OutputBytes);

    [Fact]
    public void The_status_is_the_commands() => Assert.Equal("7\n", _scratch.Read("status"));

    [Fact]
    public void Arguments_arrive_as_bytes() =>
        Assert.Equal([.. "it's \"so\"||naïve 日本|@file|--help|$HOME *|"u8, 0xff, (byte)'|'], File.ReadAllBytes(_scratch["results/arguments"]));

    [Fact]
    public void Variables_and_folder_are_as_asked() => Assert.Equal("a=b c|passed on|unset|/srv/job\n", _scratch.Read("results/setting"));

    [Fact]
    public void A_dynamic_host_program_works_on_a_copied_file() => Assert.Equal("apple\npear\n", _scratch.Read("results/sorted"));

    [Fact]
    public void Standard_error_holds_the_commands_words_and_then_the_table()
    {
        Assert.StartsWith("complaint\n", boot.Outcome.Error);
        Assert.Matches(@"(?m)^requests +[\d,]+ +300 +1\.000$", boot.Outcome.Error);
        Assert.Matches(@"(?m)^  halt +[\d,]+ +[\d,]+ +\d+\.\d{3}$", boot.Outcome.Error);
        Assert.Matches("(?m)^null=16M +exitless ", boot.Outcome.Error);
    }

    [Fact]
    public void The_stats_file_tells_the_command_from_the_boot()
    {
        JsonNode stats = _scratch.Json("stats.json");

        Assert.Equal(7, (int)stats["exit_status"]!);
        Assert.Equal(300, (long)stats["command"]!["requests"]!);
        Assert.InRange((long)stats["command"]!["exits"]!["total"]!, 1, (long)stats["exits"]!["total"]! - 1);
    }

    [Fact]
    public void The_reference_names_every_field_of_the_stats_file()
    {
        static IEnumerable<string> Fields(JsonNode? node) => node switch
        {
            JsonObject fields => fields.SelectMany(field => Fields(field.Value).Prepend(field.Key)),
            JsonArray items => items.SelectMany(Fields),
            _ => [],
        };

        string reference = Repository.ReadDocs("command-line", "machine");
        Assert.All(Fields(_scratch.Json("stats.json")), field => Assert.Contains($"`{field}`", reference));
    }

    [Fact]
    public void Every_thread_is_confined() => Assert.Equal("NoNewPrivs:\t1\nSeccomp:\t2\n", _scratch.Read("confinement"));

    [Theory]
    [InlineData("after-disk-io", 9)]
    [InlineData("while-streaming", 12)]
    public void The_vmm_holds_little_beside_the_guests_ram(string moment, int mostOwnMib)
    {
        // Mapped code gets a wider bound, since it varies by megabytes with what Linux maps around each fault.
        const int MostMappedMib = 12;
        string[] mappings = File.ReadAllLines(_scratch[moment]);
        var kibibytes = mappings.ToLookup(mapping => mapping.Contains('/'), mapping => int.Parse(mapping.Split(' ')[0], CultureInfo.InvariantCulture));
        int own = kibibytes[false].Sum();
        int mapped = kibibytes[true].Sum();

        output.WriteLine($"{own} KiB of its own, and {mapped} of files: {string.Join(", ", mappings)}");
        Assert.InRange(own, 1, mostOwnMib * 1024);
        Assert.InRange(mapped, 1, MostMappedMib * 1024);
    }

    public sealed class Boot : IDisposable
    {
        private const string InGuest = """
            mkdir results
            printf '%s|' "$@" > results/arguments
            echo "$GIVEN|$PASSED|${KEPT_BACK-unset}|$PWD" > results/setting
            ./host-sort words > results/sorted
            dd if=/dev/vda of=/dev/null bs=4k count=300 iflag=direct 2> /dev/null
            echo disk-io-done
            cat
            echo complaint >&2
            exit 7
            """;

        // The reader looks at the VMM before the input is let in, and again after two megabytes, while the third holds the guest up.
        // The guest's RAM is the mappings that a fork does not copy.
        private const string OnHost = Scripts.Eventually + """
            resident_kib() {
                awk '/^[0-9a-f]+-/ { name = $6 } /^Rss:/ { kib = $2 } /^VmFlags:/ && kib && !/ dc/ { print kib, name }' /proc/"$(cat pid)"/smaps
            }
            cp /usr/bin/sort host-sort
            { eventually test -s after-disk-io; cat; } | {
                PASSED='passed on' KEPT_BACK=secret sh -c 'echo $$ > pid; exec minivmm run "$@"' sh \
                    --disk null=16M --stats - --stats stats.json --workdir /srv/job --env 'GIVEN=a=b c' --env PASSED \
                    --copy-in job --copy-in host-sort --copy-in words --copy-out results \
                    -- sh job "it's \"so\"" '' 'naïve 日本' @file --help '$HOME *' "$(printf '\377')" || echo $? > status
            } | {
                read -r _
                resident_kib > after-disk-io
                dd bs=100k count=20 iflag=fullblock status=none
                cat /proc/"$(cat pid)"/task/*/status | grep -E '^(NoNewPrivs|Seccomp):' | sort -u > confinement
                resident_kib > while-streaming
                sleep 1
                cat
            }
            """;

        public Boot()
        {
            Scratch.Write("job", InGuest);
            Scratch.Write("words", "pear\napple\n");
            Outcome = KvmHost.Shell(OnHost, Scratch, Input).Expect();
        }

        internal byte[] Input { get; } = RandomNumberGenerator.GetBytes(3_000_000);

        internal Scratch Scratch { get; } = new();

        internal Outcome Outcome { get; }

        public void Dispose() => Scratch.Dispose();
    }
}
