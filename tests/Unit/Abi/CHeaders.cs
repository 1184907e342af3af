using System.Diagnostics;
using System.Globalization;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;

namespace MiniVmm.UnitTests.Abi;

/// <summary>
/// Has the C compiler hold our structs and constants against real headers. Members are found by reflection, so a new one
/// cannot go unchecked. <c>GuestPhysAddr</c> is looked up as <c>guest_phys_addr</c> or <c>GUEST_PHYS_ADDR</c>, unless a rename says otherwise.
/// </summary>
internal sealed class CHeaders
{
    private const BindingFlags AnyAccess = BindingFlags.Public | BindingFlags.NonPublic;

    private readonly StringBuilder _source = new("#define _GNU_SOURCE\n#include <stddef.h>\n");

    /// <param name="headers">System headers such as <c>linux/kvm.h</c>, or absolute paths.</param>
    public CHeaders(params string[] headers) => _source.AppendJoin("", headers.Select(header => $"#include <{header}>\n"));

    /// <summary>The size, and the offset and size of each field.</summary>
    public CHeaders Struct<T>(string cType, params (string Ours, string Theirs)[] renames)
        where T : unmanaged =>
        Equal($"sizeof({cType})", Unsafe.SizeOf<T>()).Fields<T>(cType, renames);

    /// <summary>The fields alone, for a struct that mirrors only part of the C one. Those named Reserved or Padding are passed over.</summary>
    public CHeaders Fields<T>(string cType, params (string Ours, string Theirs)[] renames)
        where T : unmanaged
    {
        foreach (var field in typeof(T).GetFields(BindingFlags.Instance | AnyAccess))
        {
            var member = Renamed(field, renames) ?? SnakeCase(field);
            if (!member.StartsWith("reserved", StringComparison.Ordinal) && !member.StartsWith("padding", StringComparison.Ordinal))
            {
                Equal($"offsetof({cType}, {member})", Marshal.OffsetOf<T>(field.Name));
                Equal($"sizeof((({cType} *)0)->{member})", RuntimeHelpers.SizeOf(field.FieldType.TypeHandle));
            }
        }

        return this;
    }

    /// <summary>Each member of an enum, or each constant of a class. A rename gives a whole C expression, or "" for a name that C lacks.</summary>
    public CHeaders Constants(Type holder, string prefix, params (string Ours, string Theirs)[] renames) =>
        Constants(holder, name => prefix + name.ToUpperInvariant(), renames);

    /// <summary>The same, where <paramref name="spell"/> turns a name in snake case into the C expression.</summary>
    public CHeaders Constants(Type holder, Func<string, string> spell, params (string Ours, string Theirs)[] renames)
    {
        var constants = holder.GetFields(BindingFlags.Static | AnyAccess).Where(field => field.IsLiteral).ToList();
        Assert.NotEmpty(constants);
        foreach (var constant in constants)
        {
            var expression = Renamed(constant, renames) ?? spell(SnakeCase(constant));
            var value = constant.GetRawConstantValue();
            if (expression != "")
            {
                Equal(expression, value is ulong wide ? (long)wide : Convert.ToInt64(value, CultureInfo.InvariantCulture));
            }
        }

        return this;
    }

    public CHeaders Equal(string cExpression, long ours)
    {
        _source.AppendLine(CultureInfo.InvariantCulture, $"_Static_assert((long)({cExpression}) == (long)0x{ours:x}UL, \"{cExpression} is {ours} in C#\");");
        return this;
    }

    /// <summary>Fails the test with the compiler's list of differences.</summary>
    public void Check()
    {
        var start = new ProcessStartInfo("gcc", "-fsyntax-only -fno-diagnostics-show-caret -x c -") { RedirectStandardInput = true, RedirectStandardError = true };
        using var compiler = Process.Start(start)!;
        var differences = compiler.StandardError.ReadToEndAsync();
        compiler.StandardInput.Write(_source);
        compiler.StandardInput.Close();
        compiler.WaitForExit();
        Assert.True(compiler.ExitCode == 0, differences.Result);
    }

    private static string? Renamed(FieldInfo field, (string Ours, string Theirs)[] renames) =>
        renames.FirstOrDefault(rename => rename.Ours == BareName(field)).Theirs;

    private static string SnakeCase(FieldInfo field) => JsonNamingPolicy.SnakeCaseLower.ConvertName(BareName(field));

    // A record struct's fields are named <Name>k__BackingField.
    private static string BareName(FieldInfo field) => field.Name.TrimStart('_', '<').Split('>')[0];
}
