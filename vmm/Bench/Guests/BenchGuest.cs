using System.Text;
using System.Text.Json.Serialization;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Devices.Host;
using MiniVmm.Machines;

namespace MiniVmm.Bench.Guests;

/// <summary>What a guest has cost its host so far. QEMU gives only the first two.</summary>
/// <param name="Cpu">Of every thread of the VMM: vCPUs, pollers and the kernel's workers, spinning included.</param>
internal sealed record Reading(long Exits, TimeSpan Cpu, [property: JsonIgnore] MachineStats? Machine = null, long Kicks = 0, long Interrupts = 0)
{
    /// <summary>By <see cref="Clock.Now"/>.</summary>
    public long At { get; init; } = Clock.Now;
}

/// <summary>One fio workload, with the readings taken as it began and as it ended.</summary>
internal sealed record Window(FioResult Fio, Reading Before, Reading After)
{
    public double ExitsPerRequest => PerRequest(reading => reading.Exits);

    public double CpuUsPerRequest => PerRequest(reading => reading.Cpu.TotalMicroseconds);

    public double PerRequest(Func<Reading, double> counter) => (counter(After) - counter(Before)) / Fio.Requests;
}

/// <summary>A booted guest with fio in it, under either VMM. Both run the same init, and are driven through the same channel.</summary>
internal abstract class BenchGuest(AgentClient agent) : IAsyncDisposable
{
    private const string Marker = "mark";

    /// <summary>Long enough to fill caches, to measure spin windows and, in the lab, to translate the code.</summary>
    private static readonly TimeSpan WarmUp = TimeSpan.FromMilliseconds(200);

    // fio runs these as each job starts and stops. It redirects the last command's output to a file, hence the `true`.
    private static readonly string[] Markers = [$"--exec_prerun=echo {Marker} >&2 && true", $"--exec_postrun=echo {Marker} >&2 && true"];

    private readonly HashSet<string> _prepared = [];

    /// <summary>Runs the workloads in turn within one fio, each with a job for every device at once.</summary>
    public async Task<IReadOnlyList<Window>> MeasureAsync(
        IReadOnlyList<Workload> workloads, IReadOnlyList<string> devices, IReadOnlyList<string> options, TimeSpan duration, CancellationToken cancellation)
    {
        IEnumerable<string> Group(Workload workload, string[] extra) =>
            devices.SelectMany((device, index) => (string[])[.. Fio.Job(workload, device), .. extra, $"--stonewall={(index == 0 ? 1 : 0)}"]);

        (string report, List<Reading> readings) = await RunAsync(FioCommand(
        [
            .. options,
            .. Group(workloads[0], Fio.Lasting(WarmUp)),
            .. workloads.SelectMany(workload => Group(workload, [.. Fio.Lasting(duration), .. Markers])),
        ]), cancellation);

        // A window runs from its first job's start to its last job's end.
        return [.. Fio.Parse(report).Skip(1).Zip(readings.Chunk(2 * devices.Count), (result, group) => new Window(result, group[0], group[^1]))];
    }

    /// <summary>Runs fio's jobs, and reads no counters.</summary>
    public async Task<IReadOnlyList<FioResult>> RunJobsAsync(IEnumerable<string> jobs, CancellationToken cancellation) =>
        Fio.Parse((await RunAsync(FioCommand(jobs), cancellation)).Output);

    public Task RunScriptAsync(string script, CancellationToken cancellation) => RunAsync(CommandRequest.KitScript(script), cancellation);

    /// <summary>Runs a script, with a reading just before it and one just after.</summary>
    public async Task<(Reading Before, Reading After)> MeasureScriptAsync(string script, CancellationToken cancellation)
    {
        List<Reading> readings = (await RunAsync(CommandRequest.KitScript($"echo {Marker} >&2; {script}; echo {Marker} >&2"), cancellation)).Readings;
        return (readings[0], readings[1]);
    }

    /// <summary>Does <paramref name="work"/> unless this guest has had it done under that name.</summary>
    public Task PrepareOnceAsync(string name, Func<Task> work) => _prepared.Add(name) ? work() : Task.CompletedTask;

    /// <summary>Copies one of the host's programs, with its libraries.</summary>
    public Task InstallAsync(string program, string guestPath, CancellationToken cancellation) =>
        WatchAsync(new FileCopier(agent, Progress.Log).CopyInAsync(RealPath.Of(HostTool.Locate(program)), guestPath, cancellation), cancellation);

    public abstract ValueTask DisposeAsync();

    public abstract Task<Reading> ReadAsync(CancellationToken cancellation);

    /// <summary>Awaits work that needs the guest, and says what became of the guest if it ends first.</summary>
    protected abstract Task WatchAsync(Task work, CancellationToken cancellation);

    /// <summary>A guest that fails to boot is disposed.</summary>
    protected async Task WaitForBootAsync(CancellationToken cancellation, Func<Task>? lastStep = null)
    {
        try
        {
            await WatchAsync(agent.Ready, cancellation);
            await WatchAsync(lastStep?.Invoke() ?? Task.CompletedTask, cancellation);
        }
        catch
        {
            await DisposeAsync();
            throw;
        }
    }

    private static CommandRequest FioCommand(IEnumerable<string> jobs) =>
        CommandRequest.Of([HostTool.Fio, .. Fio.CommonOptions, "--ioengine=io_uring", "--direct=1", .. jobs]);

    /// <summary>Runs a command to its end, and takes a reading whenever it prints the marker.</summary>
    private async Task<(string Output, List<Reading> Readings)> RunAsync(CommandRequest request, CancellationToken cancellation)
    {
        Task<(string, List<Reading>)> following = FollowAsync();
        await WatchAsync(following, cancellation);
        return await following;

        async Task<(string, List<Reading>)> FollowAsync()
        {
            using AgentCommand command = agent.Start(request);
            Task<byte[]> output = AgentCommand.CollectAsync(command.Output, cancellation);
            List<Reading> readings = [];
            var complaint = new StringBuilder();
            using var errors = new StreamReader(command.Error);
            while (await errors.ReadLineAsync(cancellation) is { } line)
            {
                if (line == Marker)
                {
                    readings.Add(await ReadAsync(cancellation));
                }
                else
                {
                    complaint.Append('\n').Append(line);
                }
            }

            return await command.Exited.WaitAsync(cancellation) == 0
                ? (Encoding.UTF8.GetString(await output), readings)
                : throw new MiniVmmException($"The workload failed in the guest. Check that its kernel has io_uring, System V IPC and null_blk.{complaint}");
        }
    }
}
