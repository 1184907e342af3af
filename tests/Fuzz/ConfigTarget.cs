using System.Text;
using MiniVmm.Cli.Config;

namespace MiniVmm.Fuzz;

/// <summary>Firecracker configuration files.</summary>
internal sealed class ConfigTarget : IFuzzTarget
{
    private const string Example = """
        {"boot-source": {"kernel_image_path": "k\u00e9", "initrd_path": null, "boot_args": "\ud83d\ude00"}, // a comment
         "machine-config": {"vcpu_count": 2, "mem_size_mib": 512, "smt": false, "huge_pages": "2M"},
         "drives": [{"drive_id": "a", "path_on_host": "a.img", "is_root_device": true, "is_read_only": false,
                     "io_engine": "Sync", "cache_type": "Unsafe", "rate_limiter": {}},],
         "vsock": {"guest_cid": 3}, "network-interfaces": []}
        """;

    public IEnumerable<byte[]> Seeds => [Encoding.UTF8.GetBytes(Example), Encoding.Unicode.GetBytes("\ufeff{\"drives\": []}"), Encoding.UTF32.GetBytes("{}")];

    public void Run(byte[] input) => FirecrackerConfig.Parse(input);
}
