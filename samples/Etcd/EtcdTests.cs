using System.Diagnostics;
using System.Net.Http.Json;
using System.Text;
using System.Text.Json.Nodes;

namespace MiniVmm.Samples.Etcd;

/// <summary>Three nodes of this host's etcd, each in a guest of its own. The test is their client, through published ports.</summary>
[Trait("Duration", "Long")]
public sealed class EtcdTests : IAsyncLifetime, IDisposable
{
    private const int ClientPort = 2379;

    private static readonly string[] Nodes = ["a", "b", "c"];
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(5);

    private readonly Cluster _cluster = new();
    private readonly DirectoryInfo _images = Directory.CreateTempSubdirectory("etcd-");
    private readonly HttpClient _http = new(new SocketsHttpHandler { UseProxy = false }) { Timeout = TimeSpan.FromSeconds(10) };

    public Task InitializeAsync() => Task.CompletedTask;

    // xunit calls this also when a test fails.
    public async Task DisposeAsync() => await _cluster.DisposeAsync();

    public void Dispose()
    {
        _http.Dispose();
        _images.Delete(recursive: true);
    }

    [Fact]
    public async Task The_majority_goes_on_without_its_leader_and_all_agree_after_healing()
    {
        await StartAsync(etcdOptions: "");
        string leader = await EventuallyAsync(() => FindLeaderAsync(Nodes));
        string[] others = [.. Nodes.Except([leader])];

        _cluster.Partition([leader], others);
        string successor = await EventuallyAsync(() => FindLeaderAsync(others));
        await EventuallyAsync(() => PutAsync(successor, "majority"));
        Assert.Null(await PutAsync(leader, "minority"));

        _cluster.Heal();
        foreach (string node in Nodes)
        {
            Assert.Contains("majority", await EventuallyAsync(() => KeysAsync(node)));
        }
    }

    [Fact]
    public async Task Every_acknowledged_write_survives_a_power_cut() => Assert.Empty(await FindLostWritesAsync(etcdOptions: ""));

    [Fact]
    public async Task Without_fsync_some_do_not() => Assert.NotEmpty(await FindLostWritesAsync("--unsafe-no-fsync"));

    private static async Task<T> EventuallyAsync<T>(Func<Task<T?>> attempt)
        where T : class
    {
        for (var clock = Stopwatch.StartNew(); clock.Elapsed < Patience; await Task.Delay(500))
        {
            if (await attempt() is { } answer)
            {
                return answer;
            }
        }

        throw new TimeoutException("etcd did not answer in time.");
    }

    private async Task<string[]> FindLostWritesAsync(string etcdOptions)
    {
        await StartAsync(etcdOptions);
        await Task.WhenAll(Nodes.Select(node => ShellAsync(node, "sync")));

        // The client goes on writing while the power is cut.
        List<string> acknowledged = [];
        Task? cut = null;
        for (var clock = Stopwatch.StartNew(); cut is not { IsCompleted: true };)
        {
            Assert.True(clock.Elapsed < Patience, "etcd took too few writes.");
            string key = $"key{clock.ElapsedTicks}";
            if (await PutAsync("a", key) is not null)
            {
                acknowledged.Add(key);
            }

            if (acknowledged.Count == 20)
            {
                cut ??= _cluster.CutPowerAsync(Nodes, seed: 1);
            }
        }

        await cut;
        await Task.WhenAll(Nodes.Select(node => _cluster.RestartAsync(node)));
        await Task.WhenAll(Nodes.Select(node => ServeAsync(node, etcdOptions)));
        return [.. acknowledged.Except(await EventuallyAsync(() => KeysAsync("a")))];
    }

    private async Task StartAsync(string etcdOptions)
    {
        await Task.WhenAll(Nodes.Select(async node =>
        {
            string image = Path.Join(_images.FullName, node);
            using Process format = Process.Start("/sbin/mkfs.ext4", ["-q", image, "512M"]);
            await format.WaitForExitAsync();
            await _cluster.StartAsync(node, new VmOptions
            {
                Root = "/",
                Disks = [DiskSpec.File(image) with { Volatile = true }],
                Ports = [new PortSpec(ClientPort)],
            });
            await ServeAsync(node, etcdOptions);
        }));
        foreach (string node in Nodes)
        {
            await EventuallyAsync(() => PutAsync(node, "ready"));
        }
    }

    // The long timeouts are for a host that has no KVM.
    private Task ServeAsync(string node, string etcdOptions) => ShellAsync(node, $"""
        mount /dev/vda /mnt
        setsid -f etcd --name {node} --data-dir /mnt/etcd --initial-cluster a=http://a:2380,b=http://b:2380,c=http://c:2380 \
            --listen-peer-urls http://0.0.0.0:2380 --initial-advertise-peer-urls http://{node}:2380 \
            --listen-client-urls http://0.0.0.0:{ClientPort} --advertise-client-urls http://{node}:{ClientPort} \
            --heartbeat-interval 500 --election-timeout 5000 {etcdOptions} < /dev/null > /run/etcd.log 2>&1
        """);

    private async Task ShellAsync(string node, string script)
    {
        CommandResult result = await _cluster[node].RunAsync("sh", "-ec", script);
        Assert.True(result.ExitStatus == 0, result.Error);
    }

    private async Task<string?> FindLeaderAsync(string[] candidates)
    {
        foreach (string node in candidates)
        {
            if (await AskAsync(node, "maintenance/status", new { }) is { } status
                && (string?)status["leader"] == (string?)status["header"]!["member_id"])
            {
                return node;
            }
        }

        return null;
    }

    private Task<JsonNode?> PutAsync(string node, string key) => AskAsync(node, "kv/put", new { key = Encoding.UTF8.GetBytes(key) });

    private async Task<string[]?> KeysAsync(string node)
    {
        // From a zero byte to a zero byte is etcd's way to say all.
        JsonNode? range = await AskAsync(node, "kv/range", new { key = new byte[1], range_end = new byte[1] });
        return range is null
            ? null
            : [.. (range["kvs"]?.AsArray() ?? []).Select(pair => Encoding.UTF8.GetString(Convert.FromBase64String((string)pair!["key"]!)))];
    }

    /// <summary>Null if the node refuses, or does not answer.</summary>
    private async Task<JsonNode?> AskAsync<T>(string node, string method, T request)
    {
        try
        {
            using HttpResponseMessage response = await _http.PostAsJsonAsync($"http://{_cluster[node].HostEndPointOf(ClientPort)}/v3/{method}", request);
            return response.IsSuccessStatusCode ? JsonNode.Parse(await response.Content.ReadAsStringAsync()) : null;
        }
        catch (Exception error) when (error is HttpRequestException or TaskCanceledException)
        {
            return null;
        }
    }
}
